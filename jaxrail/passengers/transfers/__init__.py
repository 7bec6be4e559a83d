"""Queue loading with changes of train, for `routing`."""
