# Li et al. 2023, Sustainability 15, 1930 (CC BY 4.0). Tables by experiments/make_yizhuang.py.
format: 1
name: "Beijing Yizhuang Line"
notes: "Demand is reconstructed from the paper's daily station entries. Turnaround, fleet and the longest headway are assumed."
start: "05:00"
end: "23:00"
capacity: 1460
seats: 256
min_headway_s: 180
max_headway_s: 900  # assumed
turnaround_s: 240  # assumed
max_trips: 198  # the 99 round trips in service
max_fleet: 12  # assumed: enough for the paper's 6 min headway
round_trips: true
energy:
  load_factor: 0.3953  # gives that 6 min by Eq. 13
