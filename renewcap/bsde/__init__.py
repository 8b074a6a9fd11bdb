"""A deep solver for backward stochastic differential equations (BSDEs) with jumps: the paper's Algorithm 1.

The package knows nothing of capacity. To read it, start at `backward`, which states the method.

    problem, validation, traits   what a user states, checked, and what kind of problem it is
    forward                       the forward process on the time grid
    features, networks            the networks of each time step, and their inputs
    targets                       what they are trained on: `cost_targets` or `fbsde_targets`
    backward, least_squares       the training, one time step an epoch
    value_function                y, z and U from the trained networks
    estimate                      Y(0) on fresh paths
    solve, checks, solution       the whole solve, a second opinion, and what a user is handed
    problems                      the standard problems and their known answers
"""
