format: 1
case: crowding-case
set: {}
model:
  name: crowding
  objective: peak
  load_weight: 0.5
  through_riders: wait
  fleet: limit
  warm_up: true
  shortcut: true
solver:
  name: nsga2
  algorithm: nsga2
  steps: 500
  population: 4
  patience: 300
  crossover_rate: 0.3
  seeded: true
seed: 0
time_limit_s: null
start: null
