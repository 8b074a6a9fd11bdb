"""Gradient descent on the simulated cost (the paper's Algorithm 3), for a network or for thresholds."""
