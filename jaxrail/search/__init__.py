"""The problem interface, the solvers and the one driver. Nothing here knows a model."""
