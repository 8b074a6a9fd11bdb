"""`solver=deep_control` for a system with shocks: yearly orders that are learned on simulated futures.

`policy` turns what has happened into orders, and `rollout` follows it through futures and adds up the costs.
`data` draws the futures for training, `slices` makes their hours cheap, and `module` descends the gradient.
`evaluation` then costs the plans on the record's true hours, with `control_variates`, which gives the
`results`. `solver` runs it all.
"""
