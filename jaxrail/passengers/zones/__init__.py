"""Queue loading of trains that run between turnbacks, for the search with short turns."""
