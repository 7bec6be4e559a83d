"""Disturbed days: how delay spreads through a timetable, and what it costs."""
