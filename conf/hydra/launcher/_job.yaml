# What a job asks for, on Slurm and in its local stand-in alike.
name: jaxrail
gpus_per_node: 1
cpus_per_task: 4
mem_gb: 16
timeout_min: 120
stderr_to_stdout: true
