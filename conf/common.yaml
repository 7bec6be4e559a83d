defaults:
  - _self_

case: null  # a folder or a bundled name; the model's paper's case if null
out: null  # a new folder under runs/ if null
set: {}  # overrides of case.yaml

# A run folder is written by jaxrail alone.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  job:
    name: jaxrail
    chdir: false
