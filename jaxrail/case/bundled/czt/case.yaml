# Zhou, Fan, You and Deng 2019; settings from its Tables 3 and 7 and section 5.1.
# Tables by experiments/make_czt.py.
format: 1
name: "Changsha-Zhuzhou-Xiangtan intercity railway, southbound"
notes: "Demand is the paper's own. Distances are from the national fare table. The supplements are assumed, and calibrated to the paper's passenger-free speed; the fare, value of time, transfer time and crowding are assumed."
start: "07:00"
end: "23:00"
capacity: 1000
min_headway_s: 180
max_headway_s: 86400  # required by the format; booking has no maximum
booking:
  arrive_by_end: true
  arrival_headway_s: 180
  period_s: 300
  start_supplement_s: 60  # assumed
  stop_supplement_s: 60  # assumed
  dwell_from_passengers: [100, 200, 300, 400]  # the last is assumed: Table 3 ends with 105 to 120 s
  dwell_steps_s: [60, 75, 105, 120]
  transfer_s: 180  # assumed, as are all below
  fare_per_km: 0.3
  value_of_time_per_h: 30
  crowding_factor: 1
  crowding_scale: 0.025
