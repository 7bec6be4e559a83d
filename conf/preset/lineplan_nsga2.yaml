# @package solver
steps: 10000
patience: 2000
