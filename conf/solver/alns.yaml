defaults: [_self_, optional /preset: '${model}_alns']
name: alns
algorithm: alns
steps: 3000
population: null  # 64 for each CPU core, or 1,024 for each GPU
patience: 1500  # steps without progress before stopping
restart_share: 0.25  # of the population, moved to the best so far every 25 steps
start_temperature: 0.05  # as a fraction of a typical worsening move
end_temperature: 0.002
cycle_steps: 500
reaction: 0.1  # how fast a destroy and repair pair's weight follows its reward
