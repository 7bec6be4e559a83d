# Adam through the differentiable simulator, rounded and repaired at every step.
defaults: [_self_, optional /preset: '${model}_gradient']
name: gradient
algorithm: gradient
steps: 600
population: null  # 1,024 for each GPU
cpu_population: 8  # starts
patience: null  # steps without progress before stopping
cycle_steps: 600  # then the starts begin again around the best so far
start_rate: 1.0  # the step size, in units that the model sets
end_rate: 0.03
penalty: 0.005  # on overstepping a bound
price_rate: 0.06  # how fast a bound's price follows its penalty
