"""The priority heuristic of Zhou et al. 2019 (its Algorithms 1, 3, 4 and 5)."""
