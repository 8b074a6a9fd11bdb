"""Y(0) of the problem `allen_cahn` by finite differences, which share nothing with the solver.

Its terminal condition depends on r = |x| alone, so u_t + u_rr + (dim - 1) u_r / r + u - u^3 = 0.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import diags


def allen_cahn_at_origin(dim=100, horizon=0.3):
    """Extrapolated from two grids."""

    def on_grid(points):
        radius, step = np.linspace(0, 2.5 * np.sqrt(2 * horizon * dim) + 5, points + 1, retstep=True)
        slope = (dim - 1) / radius[1:] / (2 * step)
        below, above = 1 / step**2 - slope, np.append(2 * dim / step**2, 1 / step**2 + slope[:-1])
        below[-1] = 0  # no path gets so far
        laplacian = diags([below, -np.append(0, below) - np.append(above, 0), above], [-1, 0, 1]).tocsc()
        solution = solve_ivp(
            lambda t, u: laplacian @ u + u - u**3,
            (0, horizon),
            1 / (2 + 0.4 * radius**2),
            method="Radau",
            jac=lambda t, u: laplacian + diags(1 - 3 * u**2),
            rtol=1e-8,
            atol=1e-11,
        )
        return solution.y[0, -1]

    return (4 * on_grid(2000) - on_grid(1000)) / 3
