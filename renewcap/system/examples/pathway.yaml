# A power system of about Germany's size, from 2025 to 2044. Run it with: renewcap plan system.yaml
# Power is in MW, energy in MWh and money in euros. Rates are continuous: 5% compounded yearly is 0.0488.
# Overnight costs follow PyPSA's technology-data; everything else is ILLUSTRATIVE.

# The weather is SIMULATED, from a model fitted to German hours (Bundesnetzagentur | SMARD.de, CC BY 4.0).
# Its demand peaks are higher than real ones, so it asks for too many peaking plants.
# For a real plan give recorded hours, with a column for each site and one for the load:
#   weather: {data: hourly.csv, from: 2016-01-01, to: 2021-12-31}
weather: {model: germany, years: 6}

start: 2025-01-01
horizon: 20  # years, each with one order for every asset
discount_rate: 0.05
shortfall_per_mwh: 10000  # the cost of demand that is not met

# A path is one number, or {year: value}, with straight lines between the years.
carbon_price: {2025: 80, 2045: 300}  # per tonne
# max_emissions: {2025: 200000000, 2045: 20000000}  # tonnes a year
demand:
  multiplier: {2025: 1.0, 2045: 1.5}  # on the demand in the weather's hours

sites:  # their output follows the weather
  wind_offshore:
    overnight_cost: {2025: 3200000, 2040: 2900000}  # per MW, at the date of the order
    annual_cost: 60000  # per MW and year, on all that stands
    lifetime: 30
    lead_time: 4  # years from the order until it stands
    initial_capacity: 9000
    retirements: {2040: 4000}  # of the initial capacity
    max_capacity: 70000  # the most that may stand
    max_build: 5000  # the most that one year's order may be
  wind_onshore:
    overnight_cost: {2025: 1440000, 2030: 1380000, 2040: 1310000}
    annual_cost: 17500
    lifetime: 30
    lead_time: 2
    initial_capacity: 63000
    retirements: {2030: 15000, 2035: 15000, 2040: 20000}
    max_capacity: 160000
    max_build: 10000
  solar:
    overnight_cost: {2025: 595000, 2030: 480000, 2040: 400000}
    annual_cost: 12000
    lifetime: 35
    lead_time: 1
    initial_capacity: 100000
    retirements: {2036: 25000, 2042: 15000}
    max_capacity: 400000
    max_build: 22000

storage:  # its capacity and its costs are per MW of power
  hours: 4  # of that power, when full
  efficiency: 0.9  # of a round trip
  overnight_cost: {2025: 1290000, 2030: 970000, 2040: 640000}
  annual_cost: 2000
  lifetime: 12
  lead_time: 1
  initial_capacity: 9000
  max_build: 15000

plants:  # they run when needed, the cheapest first
  coal:
    marginal_cost: 30  # per MWh made, without carbon
    emissions: 0.95  # tonnes per MWh made
    availability: 0.85  # the share of the capacity that can run in any hour
    annual_cost: 60000
    initial_capacity: 30000
    retirements: {2030: 13000, 2035: 9000, 2038: 8000}
    max_build: 0  # no new ones
  imports:
    marginal_cost: 150
    initial_capacity: 15000
    max_build: 0
  ccgt:  # combined-cycle gas turbines
    marginal_cost: {2025: 80, 2030: 55}
    emissions: 0.34
    availability: 0.92
    overnight_cost: 1120000
    annual_cost: 37000
    lifetime: 25
    lead_time: 3
    initial_capacity: 25000
    retirements: {2035: 10000}
  ocgt:  # open-cycle gas turbines, for the peaks
    marginal_cost: {2025: 112, 2030: 75}
    emissions: 0.48
    availability: 0.95
    overnight_cost: 585000
    annual_cost: 10500
    lifetime: 25
    lead_time: 2
    initial_capacity: 10000
