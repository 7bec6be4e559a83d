"""How deep a search step is on a GPU, found without one. See docs/devices.md."""
