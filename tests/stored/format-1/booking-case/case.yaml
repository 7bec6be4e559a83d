format: 1
name: Test line
start: 08:00
end: 08:30
capacity: 100
seats: 20
min_headway_s: 180
max_headway_s: 900
turnaround_s: 120
booking:
  start_supplement_s: 30
  stop_supplement_s: 20
  dwell_from_passengers:
  - 40
  - 100
  dwell_steps_s:
  - 45
  - 75
  arrival_headway_s: 150
  arrive_by_end: false
  period_s: 300
  transfer_s: 120
  change_penalty_s: 2
  fare_per_km: 0.25
  value_of_time_per_h: 40
  crowding_factor: 1
  crowding_scale: 0.05
