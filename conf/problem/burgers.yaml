# @package _global_
# A travelling front: the driver multiplies y by z.
problem:
  name: burgers
  dim: 50
  x0: 0.0
  horizon: 0.2
