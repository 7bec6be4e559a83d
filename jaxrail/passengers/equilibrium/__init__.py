"""Bookings at user equilibrium, for `booking`."""
