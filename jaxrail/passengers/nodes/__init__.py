"""Least-cost itineraries inside a search, between the stations where there is a choice."""
