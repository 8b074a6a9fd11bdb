# docs/reference/configuration.md explains every key.
defaults:
  - _self_
  - model: paper
  - policy: threshold
  - solver: dbdp_jump
  - simulation: exact
  - problem: null
  - trainer: default
  - logger: tensorboard
  - callbacks: none
  - hardware: auto
  - experiment: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

A: 1.58 # the rule's threshold: one number, or one per site
seed: 0
system: null # a system file, in place of model, A and simulation; `renewcap plan FILE` sets it

evaluation:
  paths: null # of the independent Monte Carlo check; null is a million, or fewer when paths are long

sweep: # the values of A that a sweep takes when it is given none
  low: 0.0
  high: 3.0
  points: 20

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_${hydra.job.override_dirname}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_sweep
    subdir: "" # each point is named by what is swept, such as A=1.35
  output_subdir: null # a run folder has its own config.yaml
  job:
    name: renewcap
  help:
    template: |
      Value a policy or find one (train), or solve for many settings and pick the best (sweep).

        renewcap train solver=dbdp_jump A=1.58
        renewcap train solver=deep_control model=three_sites hydra.run.dir=outputs/mine
        renewcap train problem=hjb problem.dim=100
        renewcap sweep 'A=range(0,3,0.15)' seed=0,1

      In a clone, `python train.py` and `python sweep.py` are the same two commands.

      == Choose with GROUP=OPTION; your own go in ./conf/GROUP/OPTION.yaml ==

      $APP_CONFIG_GROUPS
      == Change with KEY=VALUE, such as policy.gain=1 ==

      $CONFIG
      --cfg job prints the config and stops. --hydra-help lists Hydra's other flags.
