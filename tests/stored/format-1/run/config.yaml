format: 1
case: case
set: {}
model:
  name: energy
  objective: waiting
  trips: free
  grid_s: 60
  shortcut: true
  short_turns: false
solver:
  name: auto
  algorithm: ga
  steps: 2000
  population: 128
  patience: 600
  restart_share: 0.1
  crossover_rate: 0.3
seed: 0
time_limit_s: null
start: null
