# @package solver
steps: 1000
cpu_population: 16
patience: 400
crossover_rate: 0.1
