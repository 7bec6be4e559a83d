delays:  # disturbed days; the sizes are means, and those for a null are assumed
  days: null  # none if null
  running_share: null  # 0.01 more of each running time
  dwell_s: null  # 2 more at each stop
  incident_chance: null  # 0.001 at each stop
  incident_s: null  # 240
  on_time_s: null  # 180 late at most
  seed: null  # 0
