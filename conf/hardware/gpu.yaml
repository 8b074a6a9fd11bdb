# @package _global_
# The GPUs that CUDA_VISIBLE_DEVICES leaves visible. Having none is an error.
defaults:
  - override /hydra/launcher: joblib

hardware:
  device: gpu
  workers: null # points of a sweep at a time; null is jobs_per_gpu per GPU
  threads: null # for each run; null shares the cores out
  jobs_per_gpu: 1
