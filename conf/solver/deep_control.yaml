# Gradient descent on the simulated cost: finds a feedback policy or a fixed plan, or tunes a rule's thresholds.
defaults:
- override /policy@_global_.policy: feedback  # unless the command line names a policy

name: deep_control
width: 64            # units in each hidden ReLU layer of the feedback network
depth: 2             # hidden layers of the feedback network
network: null        # hidden layers of your own, by _target_; see docs/how-to/extend.md
optimizer: null      # an optimiser of your own, by _target_; null is Adam
batch_size: null     # paths in each update; null chooses up to 512 (1,024 with shocks), and fewer when paths are long
updates: 600         # gradient steps, each on fresh paths
learning_rate: 0.01  # the optimiser's highest step size
anneal: true         # raise the learning rate over a short warm-up, then lower it along a cosine
guided: true         # start from the best fixed level (for a rule, from a scan of A), and explore during training
