defaults:
  - _self_

case: null  # a folder or a bundled name; the model's paper's case if null
out: null  # a new folder under runs/ if null
set: {}  # overrides of case.yaml

# A run folder is written by jaxrail alone.
hydra:
  help:
    template: |
      Give any key as KEY=VALUE, such as seed=3 or model.objective=waiting.

        case=       a case folder; by default the model's bundled case
        set.KEY=    overrides that key of the case's case.yaml
        out=        the run folder; by default a new one in runs/
        config=     an earlier run's config.yaml, to repeat it
        -m          runs every combination of comma-separated values

      For solve:
        solver=     auto, exact, ga, sa, alns, vns, nsga2, gradient or paper
        start=      a timetable to begin from

      For evaluate:
        timetable=  the timetable to score; by default the case's own

      The keys, with the values that this command would use:

      $CONFIG
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  job:
    chdir: false
