# @package solver
algorithm: ga
steps: 20000
population: null  # 1,024 for each GPU
cpu_population: 32
patience: 500
restart_share: 0.02
crossover_rate: 0.1
default_time_limit_s: 100  # where time_limit_s is null
