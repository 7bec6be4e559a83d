format: 1
name: Stored corridor
start: "08:00"
end: "09:00"
capacity: 100
min_headway_s: 180
max_headway_s: 3600
lineplan:
  max_trains: 2
  max_stops: 3
  window_s: 240
  step_s: 120
  arrival_headway_s: 240
  long_trains: true
  fare_per_km: 0.3
  value_of_time_per_h: 40
  short_cost_per_km: 5
  long_cost_per_km: 9
  unit_cost_per_h: 600
  long_unit_factor: 1.4
  operator_weight: 0.6
  passenger_weight: 0.4
  passenger_scale: 2
