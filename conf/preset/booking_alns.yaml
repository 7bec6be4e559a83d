# @package solver
# An equilibrium takes milliseconds, so populations are small.
cpu_population: 32
default_time_limit_s: 100  # where time_limit_s is null
