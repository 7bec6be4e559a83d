"""Terminal departure times that minimise passengers' bodily energy (Li et al. 2023)."""
