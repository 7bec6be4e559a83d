# The algorithm and settings of the model's paper. See preset/.
name: paper
