"""A rule of your own. From this folder's parent:

renewcap train policy._target_=examples.own_rule.Reserve A=1.0 policy.gain=1
"""

from torch import Tensor

from renewcap import Moment, Rule


class Reserve(Rule):
    """Build when supply is below `A` times demand, in equal parts at every site."""

    formula = "gain x (A x D - V.C)^+ / sites"

    def install(self, now: Moment) -> Tensor:
        supply = (now.factor * now.capacity).sum(1, keepdim=True)
        gap = (now.tensor(self.A) * now.demand[:, None] - supply).relu()
        sites = now.factor.shape[1]
        return (now.tensor(self.gain) * gap / sites).expand_as(now.factor)
