# @package solver
# The model is our own, so its paper's method is auto.
algorithm: rerouting
steps: 5000
population: null
cpu_population: 1
patience: null
cycle_steps: 1000
reshaping_share: 0.4
moves_per_step: 3
temperature: 0.25
restart_share: 0.25
