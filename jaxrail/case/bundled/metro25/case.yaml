# Zhang and Ni 2022, Journal of Advanced Transportation (CC BY). Tables by experiments/make_metro25.py.
format: 1
name: "25-station metro line of Zhang and Ni"
notes: "Demand is reconstructed, and calibrated to the paper's peak loads. Running times, capacity and all bounds are assumed. The baseline has the paper's fixed dwell times, which do not follow the passengers."
start: "07:00"
end: "08:30"
capacity: 2044  # assumed: 140% of the rated capacity
min_headway_s: 90  # assumed
max_headway_s: 600  # assumed
turnaround_s: 180  # assumed
max_trips: 90  # assumed: 45 each way, even if none turns short
max_fleet: 56  # Table 4
crowding:
  headway_s: 120
  max_deviation_s: 3.82  # that of the paper's result
  short_turn: ["1", "19"]
  ratio: "2:1"
  rated_capacity: 1460  # assumed: six type B cars
  dwell_s_per_passenger: 0.06  # assumed
  hold: false
  run_slack: 0.3  # assumed
  # Assumed, around 7,530 s and 4,793 s, which are fitted to the trainsets of Table 4.
  full_cycle_s: [7380, 7680]
  short_cycle_s: [4673, 4913]
