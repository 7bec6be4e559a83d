# @package solver
algorithm: ga
steps: 100
crossover_rate: 0.3
restart_share: 0.02
