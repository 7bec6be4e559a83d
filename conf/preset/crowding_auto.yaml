# @package solver
algorithm: gradient
steps: 600
population: null  # 1,024 for each GPU
cpu_population: 4
patience: null
cycle_steps: 600
start_rate: 1.0
end_rate: 0.03
penalty: 0.005
price_rate: 0.06
