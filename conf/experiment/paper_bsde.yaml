# @package _global_
# The BSDE settings of arXiv:2509.12364v1.
defaults:
- override /solver: dbdp_jump
- override /simulation: euler

solver:
  width: 100
  jump_width: 100
  activation: tanh
  batch_size: 10
  first_updates: 4000
  updates: 200
  learning_rate: 1.0e-4
  anneal: false
  compensator_samples: 5000
  refit: false
