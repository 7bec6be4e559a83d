# @package solver
steps: 500
cpu_population: 128
