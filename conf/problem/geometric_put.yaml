# @package _global_
# An American put on the product of many prices.
problem:
  name: geometric_put
  dim: 40
  x0: 1.0
  horizon: 1.0
  rate: 0.05
  sigma: 0.2
  strike: 1.0
