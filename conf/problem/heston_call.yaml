# @package _global_
# A European call under Heston's stochastic volatility, whose variance reaches 0.
problem:
  name: heston_call
  price: 100.0
  strike: 100.0
  horizon: 1.0
  rate: 0.0
  v0: 0.0175
  kappa: 1.5768
  theta: 0.0398
  xi: 0.5751
  rho: -0.5711
