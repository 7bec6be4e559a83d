name: shuttle
trains: 3  # the most that may run
