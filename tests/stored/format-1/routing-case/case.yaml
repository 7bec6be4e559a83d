format: 1
name: Stored Y
start: "08:00"
end: "08:12"
capacity: 60
min_headway_s: 90
max_headway_s: 360
turnaround_s: 60
routing:
  max_routings: 2
  step_s: 120
  min_headway_s: 240
  cost_per_train_min: 5
  walk_s: 45
  threshold_s: 90
  transfer_weight: 1.5
  transfer_penalty_s: 60
  unserved_penalty_s: 1200
  cost_weight: 0.5
  wait_weight: 2
  in_service: [main, shuttle]
  in_service_headways_s: [240, 360]
