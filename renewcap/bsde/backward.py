"""The backward pass of the deep BSDE solver (the paper's Algorithm 1), as a LightningModule.

On a time grid t_0 < ... < t_N, the value obeys Y_n(x) = E[cost of the step + Y_{n+1}(X_{n+1}) | X_n = x],
and Y_N is the terminal condition. (`driver.py` has the step for a driver that depends on the solution.)
One Lightning epoch solves this for one step, from n = N - 1 down to 0:

1. The DataModule draws a target, cost + Y_{n+1}(X_{n+1}), for each of its states X_n (`targets`).
2. A few gradient updates fit the value network Y_n and the jump network U_n to them (`residual_loss`). Both
   start from the weights of step n + 1, which are nearly right.
3. Ridge regression refits the last layers (`least_squares`), and the step's weights are stored.

The jump network only lowers the noise of the targets. The U that a driver is given is not that network, but
the value network's change across a jump.
"""

import math
from typing import Any

import torch
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.bsde.networks import JumpNetwork, ValueNetwork, flatten, unflatten
from renewcap.bsde.targets import Sample, StepData
from renewcap.errors import InputError
from renewcap.training.module import SolverModule
from renewcap.training.monitor import State
from renewcap.training.trainer import anneal, build_optimizer

REFIT_WORK = 50  # drawing a step's targets and refitting take about as long as so many updates


def residual_loss(value: ValueNetwork, jump: JumpNetwork, batch: Sample, jump_probability: float) -> Tensor:
    """The mean squared residual of one step of the BSDE, E (target - Y_n - (U_n - E[U_n | X_n]))^2.

    The compensated jump term U_n - E[U_n | X_n] has mean 0, so it leaves the best Y_n as it is. It explains
    the part of the target that is due to the step's jumps, which Y_n would otherwise see as noise.
    """
    if not jump_probability:
        return (batch.target_no_jump - value(batch.inputs)).square().mean()
    phi = jump.phi(batch.inputs)
    psi = jump.jump_factor(torch.cat([batch.jumps, batch.compensator_jumps]))
    own_psi, compensator_psi = psi.tensor_split([len(phi)])
    compensator = phi @ (jump_probability * compensator_psi.mean(0))
    prediction_no_jump = value(batch.inputs) - compensator
    residual_no_jump = batch.target_no_jump - prediction_no_jump
    residual_jump = batch.target_jump - prediction_no_jump - (phi * own_psi).sum(1)
    return torch.lerp(residual_no_jump.square(), residual_jump.square(), jump_probability).mean()


class BsdeModule(SolverModule):
    """The backward BSDE solver, to be fitted by a Lightning Trainer of your own.

    One epoch trains one time step, and the module stops the Trainer after the last.

    Args:
        data: A `BsdeDataModule` for an FBSDE, or a `RuleDataModule` for a capacity model under a rule.

    Example:
        ```python
        from pytorch_lightning import Trainer

        data = renewcap.RuleDataModule("paper", steps=10)
        module = renewcap.BsdeModule(data)
        Trainer(max_epochs=-1, logger=False, enable_checkpointing=False).fit(module, datamodule=data)
        print(module.solution().y0)
        ```
    """

    data: StepData

    def __init__(self, data: StepData) -> None:
        super().__init__()
        self.data, self.settings, self.seed = data, data.settings, data.seed
        generator = stream(data.device, data.seed, "weights")
        self.value, self.jump = data.networks.scales.build_networks(self.settings, generator)
        self.optimizer = build_optimizer(self.parameters(), self.settings)
        self._losses: list[float] = []  # of the current time step

    def solution(self) -> Any:
        """Return the solution, once every time step is trained.

        Returns:
            An object with `y0`, `stderr` and `value`. For an FBSDE it is what `solve_bsde` returns, without
            the check.

        Raises:
            InputError: If the Trainer has not finished.
        """
        if self.epochs_left:
            raise InputError(
                f"{self.epochs_left} of {self.data.steps} time steps are still untrained; "
                "call Trainer(max_epochs=-1).fit(module, datamodule=module.data) first"
            )
        return self.data.solution()

    @property
    def epochs_left(self) -> int:
        """The number of time steps that are still untrained."""
        return self.data.step + 1

    @property
    def fraction_done(self) -> float:
        """The share of the training that is done. The first epoch has many more updates than the others."""
        data, settings = self.data, self.settings
        usual_work = settings.updates + (REFIT_WORK if settings.refit else 0)
        first_work = settings.first_updates / usual_work
        finished, of_epoch = data.steps - 1 - data.step, len(self._losses) / data.updates
        done = first_work + finished - 1 + of_epoch if finished else first_work * of_epoch
        return done / (first_work + data.steps - 1)

    def training_step(self, batch: Sample, update: int) -> Tensor:
        """Return the loss of one batch of the current time step."""
        data = self.data
        if self.settings.anneal:
            anneal(self.optimizer, self.settings.learning_rate, update / data.updates)
        loss = residual_loss(self.value, self.jump, batch, data.jump_probability)
        self._losses.append(self._require_finite(float(loss.detach())) * data.networks.scales.spread**2)
        self.log_point("bsde/loss", update, self._losses[-1], curve=f"step_loss/{data.step:03d}")
        return loss

    @torch.no_grad()
    def finish_epoch(self) -> None:
        """Store the current time step's networks, and move one step back in time."""
        data = self.data
        if self.settings.refit:
            data.refit(self.value, self.jump)
        else:
            data.networks.store(data.step, self.value, self.jump)
        self._log_step()
        self._losses.clear()
        data.step -= 1

    def snapshot(self) -> State:
        """Return all that is needed to continue from the end of this epoch."""
        return self.data.snapshot() | {
            "training_weights": [flatten(self.value), flatten(self.jump)],
            "optimizer": self.optimizer.state_dict(),
        }

    def restore(self, snapshot: State) -> None:
        """Continue from a `snapshot`."""
        data = self.data
        if not data.restore(snapshot):
            return
        stored = [weights[data.step + 1] for weights in data.networks.weights]
        value_weights, jump_weights = snapshot.get("training_weights", stored)
        unflatten(value_weights, self.value)
        unflatten(jump_weights, self.jump)
        self.optimizer.load_state_dict(snapshot["optimizer"])

    def _log_step(self) -> None:
        data, networks = self.data, self.data.networks
        inputs = data.sample.inputs[: data.paths_from_start : max(1, data.paths_from_start // 1024)]
        mean_value = float(networks.scales.to_value(networks.output(data.step, inputs).mean()))
        last_losses = self._losses[-max(1, len(self._losses) // 4) :]
        steps_back = data.steps - data.step  # TensorBoard needs an axis that rises
        self.log_point("bsde/mean_Y", steps_back, self._require_finite(mean_value))
        self.log_point("bsde/final_loss", steps_back, sum(last_losses) / len(last_losses))

    def _require_finite(self, value: float) -> float:
        if not math.isfinite(value):
            remedy = "lower the solver's learning_rate, or check the problem for extreme values"
            raise self.data.failure("the loss is not finite", remedy)
        return value
