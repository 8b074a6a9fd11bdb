# @package _global_
# A call for every moment of a year, on a spread that reverts within days.
problem:
  name: call_strip
  x0: 0.0
  horizon: 1.0
  kappa: 50.0
  sigma: 5.0
  strike: 0.0
