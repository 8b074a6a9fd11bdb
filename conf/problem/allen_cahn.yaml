# @package _global_
# Reaction and diffusion: the driver is y - y^3.
problem:
  name: allen_cahn
  dim: 100
  x0: 0.0
  horizon: 0.3
solver:
  tolerance: 0.00005
