# @package solver
steps: 600
cpu_population: 24
gpu_population: 128
patience: 300
crossover_rate: 0.1
