"""Seats allocated to wanted departure windows, for `lineplan`."""
