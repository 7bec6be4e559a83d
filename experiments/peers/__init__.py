"""What the benchmarks compare with: numba simulators and other optimisation libraries."""
