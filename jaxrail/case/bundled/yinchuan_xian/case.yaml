# Tian, Zhu, Sun and Jin 2024, on line planning and timetabling; settings from its Table III.
# Tables by experiments/make_yinchuan_xian.py.
format: 1
name: "Yinchuan-Xi'an high-speed railway, southbound"
notes: "Demand is reconstructed, and calibrated to the paper's 11,016 passengers and roughly to its occupancy. Running and dwell times, the service day, candidates' departure times, the value of time, the 16-car unit factor and the passenger scale are assumed."
start: "07:00"
end: "20:00"
capacity: 613
min_headway_s: 300
max_headway_s: 86400  # required by the format; lineplan has no maximum
lineplan:
  long_trains: true
  max_trains: 15
  window_s: 300
  step_s: 60
  arrival_headway_s: 300
  fare_per_km: 0.2805
  value_of_time_per_h: 30  # assumed
  short_cost_per_km: 6.8
  long_cost_per_km: 13.6
  unit_cost_per_h: 820
  long_unit_factor: 1.5  # assumed; the paper puts it between 1 and 2
  operator_weight: 0.5
  passenger_weight: 0.5
  passenger_scale: 1  # assumed
