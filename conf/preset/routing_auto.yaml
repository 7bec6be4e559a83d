# @package solver
max_departures: 60000000  # from stations, in all plans together; up to this, all are enumerated
algorithm: nsga2
steps: 200
population: null  # 1,024 for each GPU
cpu_population: 128
patience: 75
crossover_rate: 0.2
seeded: true
