"""What a job runs on: devices, processes, signals and the compilation cache."""
