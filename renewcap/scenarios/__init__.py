"""Weather paths, and rolling a policy along them."""
