# @package _global_
# A battery that trades on a price with a daily cycle and spikes.
problem:
  name: battery
  horizon: 2.0
  level: 1.0
  swing: 0.4
  reversion: 3.0
  sigma: 0.5
  intensity: 1.0
  jump_mean: 1.0
  rate: 4.0
  efficiency: 0.85
