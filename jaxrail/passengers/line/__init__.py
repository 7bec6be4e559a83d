"""Queue loading at any times and with gradients, for `crowding` and for `gradient`."""
