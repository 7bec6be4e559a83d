"""Cases, files and helpers that several test modules share."""
