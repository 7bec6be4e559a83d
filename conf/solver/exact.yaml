defaults: [_self_, optional /preset: '${model}_exact']
name: exact
# Unused, but accepted so that one sweep can hold exact and iterative solvers.
steps: null
population: null
patience: null
