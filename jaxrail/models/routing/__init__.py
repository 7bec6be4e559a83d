"""Zhang et al. 2025: which routings run on a network, how often, and from when."""
