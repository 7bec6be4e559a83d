"""The problem interface, the solvers and the one loop. Nothing here knows a model."""
