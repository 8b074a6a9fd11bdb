# @package _global_
# A European call on a power price whose spikes die away within days.
problem:
  name: power_spikes
  horizon: 1.0
  strike: 1.0
  kappa: 7.0
  sigma: 1.4
  spike_decay: 200.0
  intensity: 4.0
  spike_mean: 0.4
