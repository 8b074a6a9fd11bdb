"""Time, memory and error, measured on real commands. The figures are in docs/reference/benchmarks.md."""
