# The exact optimum where it can be proven; otherwise a search from it. See preset/.
defaults: [_self_, optional /preset: '${model}_auto']
name: auto
