# The best yearly orders for a system without shocks, with a lower bound on the cost.
defaults:
- override /policy@_global_.policy: fixed_plan  # unless the command line names a policy

name: benders
tolerance: 1.0e-05  # stop when the bound is within this share of the plan's cost
