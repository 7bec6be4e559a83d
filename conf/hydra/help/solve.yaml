template: |
  Find the best timetable. Give any key as KEY=VALUE, such as seed=3 or model.objective=waiting.

    case=          a case folder; by default the model's bundled case
    set.KEY=       overrides that key of the case's case.yaml
    model=         energy, crowding, routing, lineplan or booking
    solver=        auto, exact, ga, sa, alns, vns, nsga2, gradient or paper
    time_limit_s=  the longest search
    start=         a timetable to begin from
    delays.days=   disturbed days to simulate, for the result's and the baseline's punctuality
    seed=          the random seed
    resume=        a run folder to continue, after Ctrl-C or a crash, or for longer
    device=        auto, cpu or gpu; a GPU that is absent is an error
    cluster.KEY=   coordinator, processes and process, for one search over several processes
    out=           the run folder; by default a new one in runs/
    config=        an earlier run's config.yaml, to repeat it

  With -m, every combination of comma-separated values is a job, in a subfolder of out.
  The same command again skips finished jobs and resumes the rest. With the sweeps extra:

    hydra/launcher=joblib   several at once, sharing this machine's cores or GPUs
    hydra/launcher=slurm    on a Slurm cluster, one GPU a job
    hydra/sweeper=optuna    search for the best values, such as KEY=interval(0.1,0.9)

  The keys, with the values that this command would use:

  $CONFIG
