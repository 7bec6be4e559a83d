# Li et al. 2023. Facts about the line, such as platform sizes, are keys of case.yaml.
name: energy
objective: energy  # or waiting
trips: free  # up to max_trips; or fixed: exactly that many, half each way
grid_s: 60
shortcut: true  # false looks at every train's load, even where it provably fits
loading: auto  # the search's form of the loading: cpu, gpu, or auto for the device's own
short_turns: false  # true lets each trip start and end at any turnback
freeze_before: null  # HH:MM: keep the trips of start=, or else of the case, that leave before it
trade_off: train_km  # or fleet: what solver=nsga2 sets against waiting
