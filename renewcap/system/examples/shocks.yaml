
# These shocks are ILLUSTRATIVE: they are assumed, and were not fitted to anything.
# A shock's level S starts at 0, jumps `intensity` times a year, and fades at the rate `reversion`.
# What it `scales` is multiplied by 1 + S if `mean_size` is positive, and by exp(-S) if it is negative.
shocks:
  gas_crisis:  # once in ten years, gas gets 150% dearer on average; half of that is gone in 3.5 years
    scales: [ccgt.marginal_cost, ocgt.marginal_cost, imports.marginal_cost]
    intensity: 0.1
    mean_size: 1.5
    reversion: 0.2
  carbon_jump: {scales: carbon_price, intensity: 0.08, mean_size: 0.4}
  data_centres: {scales: demand, intensity: 0.25, mean_size: 0.05}
  closures: {scales: demand, intensity: 0.12, mean_size: -0.07}
  breakthrough: {scales: [solar.overnight_cost, storage.overnight_cost], intensity: 0.15, mean_size: -0.2}

# To guard against the worst: minimise (1 - weight) x the mean cost + weight x the mean of the dearest share.
# risk: {weight: 0.5, share: 0.05}
