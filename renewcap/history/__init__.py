"""From recorded time series to a fitted model, and back to test a plan."""
