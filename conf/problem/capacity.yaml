# @package _global_
# The paper's model as a control problem, with gamma jumps and a power of the shortfall.
problem:
  name: capacity
  horizon: 1.0
  intensity: 10.0
  shape: 1.0
  power: 1.0
  discount_rate: 0.4
  demand: 0.7
  unit_cost: 0.1
