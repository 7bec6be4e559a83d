format: 1
name: Test line
start: 08:00
end: 09:00
capacity: 400
seats: 20
min_headway_s: 180
max_headway_s: 900
turnaround_s: 120
max_trips: 10
max_fleet: 4
notes: An invented line.
energy:
  platform_free: 50
  platform_crowded: 200
