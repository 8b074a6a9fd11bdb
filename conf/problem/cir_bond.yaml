# @package _global_
# A zero-coupon bond, when the interest rate is a square-root process.
problem:
  name: cir_bond
  x0: 0.03
  horizon: 10.0
  kappa: 0.5
  theta: 0.04
  sigma: 0.18
