A: 1.58
seed: 0
policy:
  name: threshold
  gain: 2.0
  decisions_per_year: null
solver:
  name: deep_control
  width: 8
  depth: 2
  batch_size: 64
  updates: 60
  learning_rate: 0.01
  anneal: true
  guided: true
simulation:
  name: exact
  steps: 50
evaluation:
  paths: 20
model:
  horizon: 1.0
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
