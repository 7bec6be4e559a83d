defaults: [_self_, optional /preset: '${model}_vns']
name: vns
algorithm: vns
steps: 3000
population: null  # 64 for each CPU core, or 1,024 for each GPU
patience: 1000  # steps without progress before stopping
restart_share: 0.5  # of the population, moved to the best so far every 25 steps
neighbourhoods: 3  # the most moves in one shake
descent_steps: 12
