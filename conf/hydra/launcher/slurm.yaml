# One array task and one GPU a job. Change any key as hydra.launcher.KEY=VALUE.
defaults:
  - submitit_slurm
  - _job
  - _self_

partition: null
account: null
array_parallelism: 64  # the most jobs that run at once
max_num_timeout: 3  # a job that runs out of time is queued again, and resumes from its checkpoint
