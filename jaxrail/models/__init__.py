"""One folder a paper: its genome, costs, rules and moves."""
