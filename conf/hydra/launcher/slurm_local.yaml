# The jobs of slurm.yaml as processes of this machine, to try a sweep before it is queued.
defaults:
  - submitit_local
  - _job
  - _self_
