# @package solver
# The model is our own, so its paper's method is auto.
algorithm: rerouting
steps: 4000
population: null
cpu_population: 1
gpu_population: 128
patience: null
default_time_limit_s: 200
cycle_steps: 300
temperature: 0.7
restart_share: 0.25
