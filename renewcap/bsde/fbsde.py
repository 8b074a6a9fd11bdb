"""The library's way in for a user's own `FBSDE`: in one call, or under a Trainer of their own."""

import warnings
from typing import Any

import torch

from renewcap._utils import gpu, memory, threads
from renewcap._utils.schema import Integer, Schema
from renewcap.bsde import checks
from renewcap.bsde import solve as stages
from renewcap.bsde.fbsde_targets import FbsdeData
from renewcap.bsde.problem import FBSDE, JumpFBSDE
from renewcap.bsde.settings import FBSDE_DEFAULTS, BsdeSettings
from renewcap.bsde.solution import BsdeSolution
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.errors import InputError
from renewcap.training.monitor import Monitor

DEFAULTS = FBSDE_DEFAULTS


class _Call(Schema):
    seed: Integer
    check: bool = True


def solve_bsde(
    problem: FBSDE | JumpFBSDE,
    seed: int = 0,
    *,
    device: torch.device | str = "cpu",
    check: bool = True,
    **settings: Any,
) -> BsdeSolution:
    """Solve `problem` backward in time. `settings` are the keys of `solver=dbdp_jump`, such as `steps`.

    With `check`, the answer gets a second opinion, and a RuntimeWarning says if the two disagree.
    """
    call, parsed = _Call.parse({"seed": seed, "check": check}), BsdeSettings.parse(DEFAULTS | settings)
    monitor = Monitor(usable_device(device))
    with memory.short_message(), threads.sharing_cores(), gpu.repeatable(monitor.device):
        function, answer = stages.solve(ValidatedFBSDE(problem, monitor.device), parsed, call.seed, monitor)
        found = checks.check(function, answer, parsed, call.seed, monitor) if call.check else None
    for warning in found.warnings if found else ():
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return BsdeSolution(function, answer, found)


class BsdeDataModule(FbsdeData):
    """The paths of `problem`, for a `BsdeModule`. The arguments are those of `solve_bsde`."""

    def __init__(
        self,
        problem: FBSDE | JumpFBSDE,
        seed: int = 0,
        *,
        device: torch.device | str = "cpu",
        **settings: Any,
    ) -> None:
        parsed, seed = BsdeSettings.parse(DEFAULTS | settings), _Call.parse({"seed": seed}).seed
        super().__init__(ValidatedFBSDE(problem, usable_device(device)), parsed, seed)

    def solution(self) -> BsdeSolution:
        answer = stages.conclude(self.function, self.settings, self.seed, Monitor(self.device))
        return BsdeSolution(self.function, answer)


def usable_device(name: torch.device | str) -> torch.device:
    """A bare "cuda" is given the current GPU's index, so that the data and the Trainer agree on it."""
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f'device = {name!r} is not a device; give "cpu", "cuda" or "cuda:N"') from None
    if device.type == "cpu":
        return torch.device("cpu")
    if device.type != "cuda":
        raise InputError(
            f'device = "{device}" cannot be used, as the solver needs float64; give "cpu" or "cuda"'
        )
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if (device.index or 0) >= count:
        raise InputError(
            f'device = "{device}" cannot be used, as torch finds {count} usable GPU(s); give "cpu"'
        )
    return torch.device("cuda", torch.cuda.current_device() if device.index is None else device.index)
