"""Measurements of speed and quality. `python -m experiments.benchmark` runs the main ones."""
