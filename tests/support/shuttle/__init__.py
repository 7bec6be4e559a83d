"""A toy model, to show that a new one is a folder, a registry line and its config files."""
