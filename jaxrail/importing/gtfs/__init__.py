"""From a GTFS feed to a network and its timetable in service."""
