format: 1
name: Test line
start: 08:00
end: 09:00
capacity: 100.0
seats: 20.0
min_headway_s: 180
max_headway_s: 900
turnaround_s: 120
max_trips: 16
max_fleet: 5
