# The algorithm and settings of the model's paper. See preset/.
defaults: [_self_, optional /preset: '${model}_paper']
name: paper
