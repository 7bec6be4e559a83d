"""Zhou et al. 2019: intercity times and stops, with passengers booking at equilibrium."""
