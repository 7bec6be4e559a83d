defaults: [_self_, optional /preset: '${model}_sa']
name: sa
algorithm: sa
steps: 3000
population: null  # 64 for each CPU core, or 1,024 for each GPU
patience: 1500  # steps without progress before stopping
restart_share: 0.5  # of the population, moved to the best so far every 25 steps
start_temperature: 0.02  # as a fraction of a typical worsening move
end_temperature: 0.002
cycle_steps: 500
