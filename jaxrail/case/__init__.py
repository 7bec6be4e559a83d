"""What users bring: cases, demand and timetables, read and checked. Imports no JAX."""
