# @package _global_
# An American put on a price that may crash.
problem:
  name: merton_put
  x0: 100.0
  horizon: 0.25
  rate: 0.05
  sigma: 0.15
  strike: 100.0
  jump_rate: 0.1
  jump_mean: -0.9
  jump_spread: 0.45
