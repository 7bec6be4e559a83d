"""Many jobs from one command: their folders, their share of the machine, and their summary."""
