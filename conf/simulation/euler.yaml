# The paper's time-stepping scheme. It is biased; the reported cost is still simulated exactly.
name: euler
steps: 50 # over the horizon; more than reversion x horizon
