"""Tian et al. 2024: which trains run on a corridor, when, how long, and with which stops."""
