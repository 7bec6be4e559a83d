"""From the command line's arguments to an exit status."""
