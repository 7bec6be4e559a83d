# @package solver
# Sections 3.2 and 4 of Zhang and Ni 2022.
algorithm: roulette_annealing
steps: 39000  # the 39 temperatures from 500 down to 1
population: 8  # assumed: the paper does not give it
patience: null
start_temperature: 500
end_temperature: 1
cooling: 0.85
chain_steps: 1000  # at each temperature
segment_steps: 100
reaction: 0.8
best_points: 10
better_points: 6
accepted_points: 3
