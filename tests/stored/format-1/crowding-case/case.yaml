format: 1
name: Stored crowding case
start: "08:00"
end: "08:30"
capacity: 300
min_headway_s: 240
max_headway_s: 900
turnaround_s: 120
crowding:
  headway_s: 300
  max_deviation_s: 6
  short_turn: [A, C]
  ratio: 2:1
  rated_capacity: 200
  load_limit: 1.4
  dwell_s_per_passenger: 0.05
  hold: false
  run_slack: 0.2
  full_cycle_s: [1000, 1600]
  short_cycle_s: [700, 1200]
