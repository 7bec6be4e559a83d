# A whole day on any layout. Weights, held routes and the clock face are keys of case.yaml.
name: network
grid_s: null  # of departures: 60 where all running times are whole minutes, or else 30
shortcut: true  # false makes the search follow passengers at every station
loading: auto  # the search's form of the loading: cpu, gpu, or auto for the device's own
freeze_before: null  # HH:MM: keep the trips of start=, or else of the case, that leave before it
