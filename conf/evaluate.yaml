defaults:
  - common
  - model: energy
  - _self_

timetable: null  # the case's own if null
