# @package solver
steps: 1000
cpu_population: 16
gpu_population: 128
patience: 400
