A: null
seed: 0
policy:
  name: feedback
  decisions_per_year: 4.0
solver:
  name: deep_control
  width: 8
  depth: 2
  batch_size: 4
  updates: 60
  learning_rate: 0.01
  anneal: true
  guided: false
simulation:
  name: exact
  steps: 50
evaluation:
  paths: 20
model:
  horizon: 0.5
  discount_rate: 0.05
  sources:
    wind_offshore_own:
      intensity: 123.802
      mean_size: 1.0
    wind_onshore_own:
      intensity: 14.4609
      mean_size: 1.0
    solar_own:
      intensity: 2418.54
      mean_size: 1.0
    demand_own:
      intensity: 218.562
      mean_size: 1.0
    common_1:
      intensity: 268.929
      mean_size: 1.0
    common_2:
      intensity: 105.61
      mean_size: 1.0
    common_3:
      intensity: 40.8281
      mean_size: 1.0
  sites:
    wind_offshore:
      reversion: 291.528
      loadings:
        wind_offshore_own: 0.584997
        common_1: 0.584997
        common_2: 0.584997
      season:
        level: 0.571631
        trend: 0.0
        harmonics:
        - period: 1.0
          sin: -0.0208614
          cos: 0.288654
        - period: 0.5
          sin: -0.0147341
          cos: 0.0147204
      initial_factor: 0.58314
      initial_capacity: 8129.0
      unit_cost: 0.0
      annual_cost: 280000.0
      build_rate: 2500.0
    wind_onshore:
      reversion: 200.05
      loadings:
        wind_onshore_own: 0.617023
        common_1: 0.617023
        common_3: 0.617023
      season:
        level: 0.266918
        trend: 0.0
        harmonics:
        - period: 1.0
          sin: 0.0412381
          cos: 0.141853
        - period: 0.5
          sin: 0.0183647
          cos: 0.00512983
      initial_factor: 0.338934
      initial_capacity: 57590.0
      unit_cost: 0.0
      annual_cost: 140000.0
      build_rate: 6000.0
    solar:
      reversion: 210.023
      loadings:
        solar_own: 0.0868389
      season:
        level: 0.115709
        trend: 0.0
        harmonics:
        - period: 1.0
          sin: 0.0175307
          cos: -0.0946654
        - period: 0.5
          sin: 0.000355022
          cos: -0.00716535
      initial_factor: 0.0137827
      initial_capacity: 63066.0
      unit_cost: 0.0
      annual_cost: 60000.0
      build_rate: 15000.0
  demand:
    reversion: 66.3638
    loadings:
      demand_own: 0.0286986
      common_2: 0.0286986
      common_3: 0.0286986
    season:
      level: 55405.8
      trend: 0.0
      harmonics:
      - period: 1.0
        sin: 985.865
        cos: 4394.17
      - period: 0.5
        sin: 699.655
        cos: 249.857
      - period: 0.01916495551
        sin: 5322.98
        cos: -1689.96
      - period: 0.009582477755
        sin: 1984.99
        cos: 2245.89
      - period: 0.006388318503
        sin: -180.299
        cos: 1145.57
    initial: 61751.4
    floor: 0.842158
  shortfall_price: 1051920.0
  start: '2024-01-01'
  calibration:
    first_day: '2019-01-01'
    last_day: '2023-12-31'
    sites:
      wind_offshore:
        column: wind_offshore
        unit: null
        installed: null
        installed_file: null
      wind_onshore:
        column: wind_onshore
        unit: null
        installed: null
        installed_file: null
      solar:
        column: solar
        unit: null
        installed: null
        installed_file: null
    demand:
      column: load_mw
      unit: null
      installed: null
      installed_file: null
    reading:
      time: null
      timezone: null
      stamps: null
      date_order: null
      decimal: null
      duplicates: null
