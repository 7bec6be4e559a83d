"""One job from its arguments to its run folder. `pipeline.py` reads top to bottom."""
