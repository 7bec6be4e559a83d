# @package solver
steps: 200
cpu_population: 128
patience: 75
crossover_rate: 0.2
