# @package solver
algorithm: sa
steps: 20000
population: 128
patience: 10000
restart_share: 0.02
start_temperature: 0.2
end_temperature: 0.005
cycle_steps: 5000
