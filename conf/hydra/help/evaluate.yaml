template: |
  Score a timetable and list the rules that it breaks. Give any key as KEY=VALUE.

    timetable=    the timetable to score; by default the case's own
    case=         a case folder; by default the model's bundled case
    set.KEY=      overrides that key of the case's case.yaml
    model=        energy, crowding, routing, lineplan or booking
    delays.days=  disturbed days to simulate, for punctuality
    out=          the run folder; by default a new one in runs/
    config=       an earlier run's config.yaml, for its case and model
    -m            scores every combination of comma-separated values

  The keys, with the values that this command would use:

  $CONFIG
