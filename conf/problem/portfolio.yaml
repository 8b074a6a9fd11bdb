# @package _global_
# Merton's portfolio problem with crashes: the share of wealth to put at risk.
problem:
  name: portfolio
  x0: 0.0
  horizon: 10.0
  rate: 0.02
  premium: 0.12
  sigma: 0.2
  intensity: 0.5
  jump_mean: -0.1
  jump_spread: 0.15
  aversion: 2.0
