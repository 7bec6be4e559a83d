# Li et al. 2023. Facts about the line, such as platform sizes, are keys of case.yaml.
name: energy
objective: energy  # or waiting
trips: free  # up to max_trips; or fixed: exactly that many, half each way
grid_s: 60
shortcut: true  # false looks at every train's load, even where it provably fits
short_turns: false
