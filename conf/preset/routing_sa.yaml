# @package solver
steps: 300
population: 64
patience: 125
