"""Zhang and Ni 2022: level the peak loads of a line with short turns and demand-driven dwell."""
