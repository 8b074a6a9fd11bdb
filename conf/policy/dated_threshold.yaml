# On evenly spaced dates from t = 0, install gain x (A - V)^+ at every site.
name: dated_threshold
gain: 2.0 # in units of capacity; one number or one per site
decisions_per_year: 4.0
