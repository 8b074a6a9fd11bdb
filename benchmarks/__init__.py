"""Time, memory and error, measured on real commands. docs/benchmarks.md holds the figures."""
