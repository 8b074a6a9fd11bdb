"""A deep solver for backward stochastic differential equations (BSDEs) with jumps: the paper's Algorithm 1.

The package knows nothing of capacity. To read it, start at `backward`, which states the method.

    problem, validation, traits   what a user states, checked, and what kind of problem it is
    simulation, square_root       the schemes for the paths, of which `scheme_choice` picks one
    forward                       their steps and sub-steps
    driver                        the driver's two parts, and the equation of one step
    features, networks            the networks of each time step, and their inputs
    targets                       what they are trained on: `cost_targets` or `fbsde_targets`
    backward, least_squares       the training, one time step an epoch
    value_function, coverage      y, z and U from the trained networks, and where they were learned
    estimate, stopping            Y(0) on fresh paths, and its bounds if there is an obstacle
    accuracy                      the errors of the time steps and of the fit
    solve                         the whole solve; its `conclude` puts `error` together
    checks, solution, jobs        a second opinion, what a user is handed, and a solve as a run
    problems                      the standard problems and their known answers
"""
