# @package solver
algorithm: rerouting
steps: 4000
population: null
cpu_population: 1  # a longer chain gains more than a second one
gpu_population: 128  # for each card: one plan is already some million parallel cells
patience: null
default_time_limit_s: 200
cycle_steps: 300  # of the first cycle at least; each next is 4 times as long
temperature: 0.7  # at the highest heat, as a share of what a trip gains
restart_share: 0.25  # of the population, moved to the best every 25 steps as a cycle ends
