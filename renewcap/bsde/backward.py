"""Training backward in time. One Lightning epoch is one time step, warm-started from the step after it."""

import math
from typing import Any

import torch
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.bsde.costs import CostData
from renewcap.bsde.data import Sample, StepData
from renewcap.bsde.networks import JumpNetwork, ValueNetwork
from renewcap.bsde.process import CostProcess
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.values import StepNetworks, flatten, unflatten
from renewcap.errors import InputError
from renewcap.training.module import SolverModule
from renewcap.training.monitor import Monitor, State
from renewcap.training.trainer import anneal, build_optimizer, train


def residual_loss(value: ValueNetwork, jump: JumpNetwork, batch: Sample, chance: float) -> Tensor:
    """E (cost + Y_{n+1} - Y_n - (U_n - E[U_n | X_n]))^2, when a jump comes with probability `chance`."""
    if not chance:
        return (batch.quiet - value(batch.inputs)).square().mean()
    phi = jump.phi(batch.inputs)
    effect, reference = jump.effect(torch.cat([batch.jump, batch.reference_jumps])).tensor_split([len(phi)])
    drift = value(batch.inputs) - phi @ (chance * reference.mean(0))
    quiet = batch.quiet - drift
    jumped = batch.jumped - drift - (phi * effect).sum(1)
    return torch.lerp(quiet.square(), jumped.square(), chance).mean()


class BsdeModule(SolverModule):
    """The BSDE solver as a LightningModule. Fit it on its own DataModule, then ask for its `solution`."""

    data: StepData

    def __init__(self, data: StepData) -> None:
        super().__init__()
        self.data, self.settings, self.seed = data, data.settings, data.seed
        generator = stream(data.device, data.seed, "weights")
        self.value, self.jump = data.networks.scales.networks(self.settings, generator)
        self.optimizer = build_optimizer(self.parameters(), self.settings)
        self._losses: list[float] = []

    def solution(self) -> Any:
        """What was found, with `y0`, `stderr` and `value`."""
        if self.epochs_left:
            raise InputError(
                f"{self.epochs_left} of {self.data.steps} time steps are still untrained; "
                "call Trainer(max_epochs=-1).fit(module, datamodule=module.data) first"
            )
        return self.data.solution()

    @property
    def epochs_left(self) -> int:
        return self.data.step + 1

    @property
    def fraction_done(self) -> float:
        # The last step has many more updates than the others, which also draw and refit.
        data, settings = self.data, self.settings
        first = settings.first_updates / (settings.updates + 50 * settings.refit)
        before = 0 if data.step == data.steps - 1 else first + data.steps - 2 - data.step
        return (before + (1 if before else first) * len(self._losses) / data.updates) / (
            first + data.steps - 1
        )

    def training_step(self, batch: Sample, update: int) -> Tensor:
        data = self.data
        if self.settings.anneal:
            anneal(self.optimizer, self.settings.learning_rate, update / data.updates)
        loss = residual_loss(self.value, self.jump, batch, data.jump_chance)
        self._losses.append(self._finite(float(loss.detach())) * data.networks.scales.spread**2)
        self.log_point("bsde/loss", update, self._losses[-1], curve=f"step_loss/{data.step:03d}")
        return loss

    @torch.no_grad()
    def finish_epoch(self) -> None:
        data = self.data
        if self.settings.refit:
            data.refit(self.value, self.jump)
        else:
            data.networks.keep(data.step, (self.value, self.jump))
        mean = data.networks.output(data.step, data.sample.inputs[: data.core : max(1, data.core // 1024)])
        back = data.steps - data.step  # TensorBoard drops a curve's points when its step falls
        self.log_point("bsde/mean_Y", back, self._finite(float(data.networks.scales.value(mean.mean()))))
        last = self._losses[-max(1, len(self._losses) // 4) :]
        self.log_point("bsde/final_loss", back, sum(last) / len(last))
        self._losses.clear()
        data.step -= 1

    def snapshot(self) -> State:
        return {
            "step": self.data.step,
            "networks": self.data.networks.state(),
            "training_weights": [flatten(self.value), flatten(self.jump)],
            "optimizer": self.optimizer.state_dict(),
        }

    def restore(self, snapshot: State) -> None:
        data = self.data
        data.networks = StepNetworks.from_state(snapshot["networks"], self.settings, data.device)
        data.step = snapshot["step"]
        # Format 1 went on from the weights that it had kept.
        kept = [weights[data.step + 1] for weights in data.networks.weights]
        for weights, network in zip(
            snapshot.get("training_weights", kept), (self.value, self.jump), strict=True
        ):
            unflatten(weights, network)
        self.optimizer.load_state_dict(snapshot["optimizer"])

    def _finite(self, value: float) -> float:
        if not math.isfinite(value):
            remedy = "lower the solver's learning_rate, or check the problem for extreme values"
            raise self.data.failure("the loss is not finite", remedy)
        return value


def solve_backward(process: CostProcess, settings: BsdeSettings, seed: int, monitor: Monitor) -> StepNetworks:
    data = CostData(process, settings, seed, monitor.device)
    train(BsdeModule(data), monitor)
    return data.networks
