defaults: [_self_, optional /preset: '${model}_ga']
name: ga
algorithm: ga
steps: 3000
population: null  # 64 for each CPU core, or 1,024 for each GPU
patience: 1000  # steps without progress before stopping
restart_share: 0.02  # of the population, moved to the best so far every 25 steps
crossover_rate: 0.3
parent_share: 1  # the best share of members, which alone have children
