format: 1
case: lineplan-case
set: {}
model:
  name: lineplan
  shortcut: true
solver:
  name: exact
  steps: null
  population: null
  patience: null
seed: 0
time_limit_s: null
start: null
