# @package solver
# Table 5 of Li et al. 2023, with the 100 generations of its section 5.6.
algorithm: binary_ga
steps: 100
population: 40
patience: null
crossover_rate: 0.98
mutation_rate: 0.15
selection_pressure: 0.1  # assumed: the paper does not give it
