defaults:
  - common
  - model: energy
  - solver: auto
  - optional preset: ${model}_${solver}  # what `auto` and `paper` mean for this model
  - _self_

seed: 0
time_limit_s: null  # of search, after compiling
start: null  # a timetable to begin from
