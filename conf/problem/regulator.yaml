# @package _global_
# Linear-quadratic control with jumps, in any dimension.
problem:
  name: regulator
  dim: 10
  x0: 1.0
  horizon: 1.0
  reversion: 0.5
  sigma: 0.5
  intensity: 3.0
  jump_mean: 0.3
  jump_spread: 0.4
  action_weight: 1.0
  terminal_weight: 2.0
