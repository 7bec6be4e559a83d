"""Passengers who take the itinerary of least cost through any network, with changes."""
