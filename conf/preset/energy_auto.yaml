# @package solver
algorithm: ga
steps: 1500
population: null  # 64 for each CPU core, or 1,024 for each GPU
patience: 150  # its starts are close to the best, unless trains overflow; and then gains come often
restart_share: 0.02
crossover_rate: 0.3
parent_share: 0.06
