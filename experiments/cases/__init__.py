"""Generators of the bundled cases, and of invented ones."""
