format: 1
case: routing-case
set: {}
model:
  name: routing
  choice: threshold
  method: integrated
  first_departures: each_end
  shortcut: true
solver:
  name: exact
  steps: null
  population: null
  patience: null
  algorithm: enumeration
  max_departures: 600000000
seed: 0
time_limit_s: null
start: null
