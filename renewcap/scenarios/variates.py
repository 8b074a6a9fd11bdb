"""Control variates for models with shocks, whose luck is most of the spread in a policy's cost.

The discounted integrals of the shocks' multipliers have known means. Taking off a sample's cost what a
regression on them explains leaves its mean as it is, with a fraction of the error.
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from renewcap.model.parameters import Model
from renewcap.scenarios.paths import Paths

PATHS_PER_VARIATE = 50  # with fewer, the regression's own error is no longer negligible
FAR = 6  # standard errors

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


def shock_variates(model: Model, paths: Paths) -> Tensor:
    """(variates, n), each of mean zero: for demand's multiplier, the price's, and their product."""
    sampled = _with_product(paths.growth, paths.price)
    if not sampled:
        return paths.weight.new_zeros(0, paths.weight.shape[-1])
    # Gauss-Legendre nodes in the square root of time, which crowds them where reversion bends the means.
    root, weight = _gauss_legendre(64)
    time = model.horizon * ((root + 1) / 2) ** 2
    weight = weight * model.horizon * (root + 1) / 2 * np.exp(-model.discount_rate * time)
    means: dict[str, Any] = {}
    for shock in model.shocks.values():
        means[shock.scales] = means.get(shock.scales, 1.0) * shock.mean_multiplier(time)
    pairs = zip(sampled, _with_product(means.get("demand"), means.get("shortfall_price")), strict=True)
    return torch.stack([(part * paths.weight).sum((0, 1)) / (weight @ mean) - 1 for part, mean in pairs])


def _with_product(first: Any, second: Any) -> list[Any]:
    given = [part for part in (first, second) if part is not None]
    return [*given, first * second] if len(given) == 2 else given


def regression(covariance: Tensor, means: Tensor, paths: int) -> Tensor:
    """The slopes, (figures, variates), from the covariance of the figures and then the variates.

    `means` are the variates' sample means.
    """
    variates = len(means)
    figures = len(covariance) - variates
    if not variates or paths < PATHS_PER_VARIATE * variates:
        return covariance.new_zeros(figures, variates)
    among = covariance[figures:, figures:]
    inverse = torch.linalg.pinv(among, atol=1e-8, rtol=1e-6, hermitian=True)
    # A rare shock that hardly came leaves its variate far from 0, and a slope that is only noise.
    if paths * float(means @ inverse @ means) > FAR**2:
        return covariance.new_zeros(figures, variates)
    return covariance[:figures, figures:] @ inverse
