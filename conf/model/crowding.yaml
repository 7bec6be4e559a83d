# Zhang and Ni 2022. Bounds and other facts about the line are keys of case.yaml.
name: crowding
objective: peak  # the least peak load within crowding.max_deviation_s; or weighted: Eq. 1
load_weight: 0.5  # the weight in Eq. 1
through_riders: wait  # for a through train; or change: ride a short-turn train to its end
fleet: limit  # up to max_fleet; or regular: no more trainsets than the regular timetable
warm_up: true  # false gives the first train everyone who has come before it
shortcut: true  # false loads trains one by one, even where all have room
loading: auto  # the search's form of the loading: cpu, gpu, or auto for the device's own
