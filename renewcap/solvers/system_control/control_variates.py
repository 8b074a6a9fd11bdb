"""Figures of each future whose true means are 0. Regressing costs on them takes out sampling noise."""

import numpy as np

from renewcap._utils.arrays import Array
from renewcap.scenarios.futures import Futures, chance_of_a_jump, draw_futures
from renewcap.solvers.system_control.data import FuturesDataModule, random_stream
from renewcap.solvers.system_control.results import ENOUGH_HITS

PERIODS = 4  # of the horizon, for each of which a shock's mean multiplier is a control variate
TAIL_SHARES = (0.5, 1.0, 2.0, 6.0)  # of futures above each threshold, as multiples of the risk's share
THRESHOLD_FUTURES = 8000
SPARE_FUTURES = 16  # for each future that is dispatched


class ControlVariates:
    """Collects the control variates of the evaluation's futures, as these are drawn.

    For the mean cost, they are each shock's multiplier less its expectation, averaged over a few parts of the
    horizon. For the dearest futures, they are the rough cost's excess over a few thresholds. Its expectation
    is not known, so each future's excess is compared with the mean of some spare futures of its own. Those
    need no dispatch, and as no two futures share any, the usual standard error holds.
    """

    def __init__(self, data: FuturesDataModule) -> None:
        self.data, self.system = data, data.problem.system
        rough = data.rough_cost(self._draw(THRESHOLD_FUTURES, "thresholds"))
        shares = (data.risk.share * np.array(TAIL_SHARES)).clip(max=1)
        self._thresholds, self._spread = np.quantile(rough, 1 - shares)[:, None], rough.std() or 1.0
        self._chances = (rough > self._thresholds).mean(1)
        self._midyear: list[Array] = []
        self._excess: list[Array] = []

    def add(self, futures: Futures) -> None:
        spare = self._draw(SPARE_FUTURES * len(futures), "spare", len(self._excess))
        usual = self._excess_of(spare).reshape(len(TAIL_SHARES), len(futures), SPARE_FUTURES).mean(2)
        self._excess.append(self._excess_of(futures) - usual)
        self._midyear.append(futures.at_midyear)

    def values(self) -> Array:
        """Return the variates of all futures so far, (variates, futures).

        A rare event gets fewer variates or none, since a regression would fit its few futures exactly.
        """
        midyear, years = np.concatenate(self._midyear), np.arange(self.system.horizon)
        variates = list(np.hstack(self._excess)[len(midyear) * self._chances >= ENOUGH_HITS])
        for index, shock in enumerate(self.system.shocks.values()):
            surprise = shock.multiplier(midyear[..., index]) - shock.mean_multiplier(years + 0.5)
            scaled = surprise / min(abs(shock.mean_size), 1)
            hits = len(midyear) * chance_of_a_jump(shock, len(years))
            if parts := min(PERIODS, len(years), int(hits // ENOUGH_HITS)):
                variates += [part.mean(1) for part in np.array_split(scaled, parts, axis=1)]
        return np.reshape(variates, (len(variates), len(midyear)))

    def _draw(self, count: int, *name: int | str) -> Futures:
        shocks = list(self.system.shocks.values())
        return draw_futures(shocks, self.system.horizon, count, random_stream(self.data.seed, *name))

    def _excess_of(self, futures: Futures) -> Array:
        return (self.data.rough_cost(futures) - self._thresholds).clip(min=0) / self._spread
