"""The `network` model: a whole day on any layout, for passengers who choose their journeys."""
