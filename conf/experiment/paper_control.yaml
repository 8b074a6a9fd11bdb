# @package _global_
# The deep control settings of arXiv:2509.12364v1. One of its epochs is one update.
defaults:
- override /solver: deep_control
- override /simulation: euler

solver:
  width: 256
  batch_size: 2000
  updates: 50
  learning_rate: 1.0e-4
  anneal: false
  guided: false
