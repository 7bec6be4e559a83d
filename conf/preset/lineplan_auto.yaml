# @package solver
algorithm: sa
steps: 20000
population: null  # 1,024 for each GPU
cpu_population: 128
patience: 10000
restart_share: 0.02
start_temperature: 0.2
end_temperature: 0.005
cycle_steps: 5000
default_time_limit_s: 120  # where time_limit_s is null: a large case would take hours
