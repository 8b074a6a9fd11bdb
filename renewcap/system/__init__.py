"""What a fleet costs. Unmet energy and capital cost are computed here alone.

Shared by everything:

- `fleet`: from orders to standing capacity and capital cost.
- `dispatch`: the cheapest way to run a fleet through a record of hours. Start reading here. Its loops are in
  `kernels`, which `simd` vectorises, and `emissions` adds a cap.

For a system file:

- `schema`, `file` and `weather` read the file and its hours.
- `planning` turns them into the cost of a plan, for the solvers.
- `outcome` and `export` give a finished plan's figures, tables and PyPSA network.

For the paper's jump model, whose weather is drawn at random and which has no plants:

- `rollout` applies a policy to paths in PyTorch, and `storage` gives the store's compiled loop a gradient.
"""
