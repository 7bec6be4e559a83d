# @package solver
algorithm: rerouting
steps: 5000
population: null  # 1,024 for each GPU
cpu_population: 1
patience: null
cycle_steps: 1000  # of the first cycle, at most a fifth of the steps; each next is 4 times as long
reshaping_share: 0.4  # of a cycle's steps
moves_per_step: 3  # while reshaping, on a CPU
temperature: 0.25  # at the highest heat, as a share of what a trip gains
restart_share: 0.25  # of the population, moved to the best every 25 steps as a cycle ends
