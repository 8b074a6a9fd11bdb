# The best function of (t, V, D, C), found by solver=deep_control or solver=grid. It has no A.
name: feedback
decisions_per_year: null # null acts at every jump; a number acts on evenly spaced dates from t = 0
