# A front of plans that trade one criterion against another.
defaults: [_self_, optional /preset: '${model}_nsga2']
name: nsga2
algorithm: nsga2
steps: 1000
population: null  # 1,024 for each GPU
cpu_population: 256  # also the most plans that the search keeps
patience: 300  # steps in which neither the front nor the best improves, before stopping
crossover_rate: 0.3
seeded: true  # false leaves the model's own good plans out of the first population
