"""The pages of a power system: a plan, a plan under shocks, a sweep, a backtest and a comparison."""
