"""What solvers share: the monitor that they report to, and for neural ones, layers and the Trainer."""
