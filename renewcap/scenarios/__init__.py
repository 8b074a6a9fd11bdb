"""Paths of weather, demand and shocks: drawn from the jump model, or taken from recorded hours."""
