# @package _global_
# A call spread on the largest of many prices, when borrowing costs more than lending earns.
problem:
  name: different_rates
  dim: 100
  x0: 100.0
  horizon: 0.5
  sigma: 0.2
  mean_return: 0.06
  rate: 0.04
  borrowing_rate: 0.06
