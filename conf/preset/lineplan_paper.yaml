# @package solver
# Table III of Tian et al. 2024, with the 700 iterations of its section VI.
algorithm: cooled_alns
steps: 700
population: 64  # assumed: independent chains, where the paper runs one
patience: null
restart_share: 0
start_temperature: 1000
end_temperature: 0.1
cooling: 0.98
cycle_steps: 1000000000  # never reheated
reaction: 0.1  # assumed
