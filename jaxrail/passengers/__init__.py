"""How people ride a timetable, and what it costs them."""
