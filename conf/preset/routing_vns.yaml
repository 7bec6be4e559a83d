# @package solver
steps: 300
cpu_population: 64
patience: 125
