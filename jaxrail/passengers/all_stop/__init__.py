"""Queue loading of all-stop trains on a grid, for the `energy` search."""
