# @package _global_
# A solution that oscillates ever faster as the dimension grows.
problem:
  name: oscillating
  dim: 8
  x0: 0.5
  horizon: 1.0
