# @package _global_
# Linear-quadratic control: the driver is -|z|^2 / 2.
problem:
  name: hjb
  dim: 100
  x0: 0.0
  horizon: 1.0
solver:
  tolerance: 0.00005
