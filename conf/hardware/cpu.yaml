# @package _global_
# The cores that this process may use, even if there is a GPU.
defaults:
  - override /hydra/launcher: joblib

hardware:
  device: cpu
  workers: null # points of a sweep at a time; null is one per core
  threads: null # for each run; null shares the cores out
