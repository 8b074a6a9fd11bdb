A: null
seed: 0
policy:
  name: feedback
  decisions_per_year: null
solver:
  name: grid
  points: 8
simulation:
  name: exact
  steps: 50
evaluation:
  paths: 20
model:
  horizon: 0.5
  discount_rate: 0.4
  sources:
    weather:
      intensity: 5.0
      mean_size: 2.0
    common:
      intensity: 5.0
      mean_size: 1.0
  sites:
    wind:
      reversion: 0.2
      loadings:
        weather: 0.2
        common: 0.2
      season:
        level: 1.0
        trend: 0.0
        harmonics: []
      initial_factor: 0.4
      initial_capacity: 0.0
      unit_cost: 0.1
      annual_cost: 0.0
      build_rate: null
  demand:
    reversion: 0.2
    loadings:
      common: 0.05
    season:
      level: 0.7
      trend: 0.0
      harmonics: []
    initial: 0.7
    floor: 0.0
  shortfall_price: 1.0
  start: null
  calibration: null
