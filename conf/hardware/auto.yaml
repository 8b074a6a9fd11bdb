# @package _global_
# The visible GPUs if there are any, else the cores that this process may use.
defaults:
  - override /hydra/launcher: joblib

hardware:
  device: auto
  workers: null # points of a sweep at a time; null is one per core, or jobs_per_gpu per GPU
  threads: null # for each run; null shares the cores out
  jobs_per_gpu: 1
