# @package solver
steps: 1000
cpu_population: 16
patience: 400
