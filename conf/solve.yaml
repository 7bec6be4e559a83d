defaults:
  - common
  - delays
  - solver: auto  # before the model, or Hydra cannot name the solver's preset for it
  - model: energy
  - _self_

seed: 0
time_limit_s: null  # of search, after compiling
start: null  # a timetable to begin from
resume: null  # a run folder to continue
device: auto  # cpu or gpu; a GPU that is absent is an error
cluster:  # for one search over several processes
  coordinator: null  # HOST:PORT of process 0
  processes: null
  process: null  # this one's number, from 0
