defaults:
  - common
  - delays
  - model: energy
  - _self_

timetable: null  # the case's own if null
