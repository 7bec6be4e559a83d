# Tian et al. 2024. Prices, weights and limits are keys of case.yaml.
name: lineplan
shortcut: true  # false has the cpu form seat a whole batch at once, and not in chunks
loading: auto  # the search's form of the loading: cpu, gpu, or auto for the device's own
