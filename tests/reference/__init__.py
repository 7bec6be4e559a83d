"""Plain, slow simulators and optima, written separately from the package, and their own tests."""
