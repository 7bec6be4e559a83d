"""Hydra configuration groups, installed as `jaxrail.conf`."""
