# The backward deep BSDE solver with jumps: the value of a rule, from any state.
# An FBSDE has other defaults and two more keys, which the manual's page on the standard problems lists.
name: dbdp_jump
steps: 50                 # time steps, each with its own value network and jump network
paths: 8192               # training states per step; half start at the initial state, and half around it
jump_budget: 5.0e7        # if the paths would hold more jumps than this, fewer are drawn, down to a quarter
width: 64                 # units in each hidden layer of the value network
jump_width: 32            # units in each hidden layer of the jump network
depth: 2                  # hidden layers in each network
activation: silu          # the hidden layers' activation: silu or tanh
network: null             # your own hidden layers for the value network, by _target_
optimizer: null           # your own optimiser, by _target_; null is Adam
batch_size: 512           # states in each gradient update
first_updates: 150        # gradient updates at the last time step, which is trained first
updates: 5                # gradient updates at each earlier step
learning_rate: 0.01       # the optimiser's learning rate at the start of each step
anneal: true              # whether the learning rate decays, as a cosine, within each step
compensator_samples: 256  # sampled jumps that estimate the compensator in each update
refit: true               # whether each step ends with least squares on the networks' last layers
tolerance: 0.001          # the relative standard error to aim for in Y(0), with up to 12 samples of each step
