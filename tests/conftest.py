import os

# The tests run two at a time, so more threads would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
