"""A timetable written as a GTFS feed."""
