"""Benders decomposition: the best plan when all hours are known in advance."""
