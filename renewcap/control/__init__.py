"""Deep control (the paper's Algorithm 3) for any controlled jump diffusion.

It knows nothing of capacity: `model=` and system files have their own, in `solvers/deep_control` and
`solvers/system_control`.

A network maps (t, x) to an action, and gradient descent lowers the mean cost of simulated paths.

| module | job |
|---|---|
| `problem`, `problems` | how a user states a problem, and the standard ones |
| `validation` | checks of the user's bounds and callables |
| `rollout` | paths and their costs under a policy, on the simulator of `bsde` |
| `pilot` | what is found out before training: scales, the scheme, and whether gradients can be trusted |
| `network`, `optimizer` | the policy, and what updates it |
| `training` | the LightningDataModule and LightningModule |
| `evaluation` | the trained policy's cost in continuous time, with its error |
| `solution`, `solve` | what the user gets, and `solve_control` |
"""
