# The exact optimum where it can be proven; otherwise a search from it. See preset/.
name: auto
