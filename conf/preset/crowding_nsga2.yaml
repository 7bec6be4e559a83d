# @package solver
steps: 500
population: 128
