format: 1
case: booking-case
set: {}
model:
  name: booking
  gap: 1.0e-06
  search_gap: 0.01
  shortcut: true
solver:
  name: paper
  algorithm: priority
  steps: 300
  patience: 30
  population: 1
  passenger_free: false
  accuracy: 0.01
  metropolis_k: 0.1
  missed_change_s: 86400
  dwell_increment_s: 60
  deviation_increment_s: 300
  transfer_increment_s: 300
  doublings: 3
  tries: 200
seed: 0
time_limit_s: null
start: null
