# @package solver
algorithm: ga
steps: 1500
population: null  # 64 a device
patience: 600
restart_share: 0.02
crossover_rate: 0.3
