"""First come, first served on any timetable: the definition that the quicker forms follow."""
