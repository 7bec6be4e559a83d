# Zhang et al. 2025. Prices, penalties and limits are keys of case.yaml.
name: routing
choice: threshold  # wait for a direct train within routing.threshold_s; or least_wait: Eq. 2
method: integrated  # or staged; or timetable_only: keep the routings and headways in service
first_departures: each_end  # or shared: a two-way routing leaves both its ends at the same times
shortcut: true  # false loads every stop of every candidate in full
loading: auto  # the search's form of the loading: cpu, gpu, or auto for the device's own
