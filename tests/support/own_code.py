"""What a researcher would bring: a network, callbacks for Lightning and for Hydra, a logger and a problem."""

import json
from pathlib import Path

import torch
from hydra.core.utils import JobStatus
from hydra.experimental.callback import Callback as HydraCallback
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger
from torch import nn

import renewcap


def note(file, entry):
    with Path(file).open("a") as lines:
        print(json.dumps(entry), file=lines)


def notes(file):
    return list(map(json.loads, Path(file).read_text().splitlines()))


class Body(nn.Module):
    def __init__(self, inputs, outputs, hidden=64):
        super().__init__()
        self.entry, self.exit = nn.Linear(inputs, hidden), nn.Linear(hidden, outputs)
        self.norm = nn.LayerNorm(hidden)

    def forward(self, x):
        return nn.functional.gelu(self.exit(nn.functional.gelu(self.norm(self.entry(x)))))


class Watch(Callback):
    def on_train_epoch_end(self, trainer, module):
        [optimizer] = trainer.optimizers
        seen = {
            "metrics": {name: float(value) for name, value in trainer.callback_metrics.items()},
            "optimizer": type(optimizer).__name__,
            "clip": trainer.gradient_clip_val,
            "bodies": [part.exit.bias.tolist() for part in module.modules() if isinstance(part, Body)],
        }
        if hasattr(writer := getattr(trainer.logger, "experiment", None), "add_histogram"):
            writer.add_histogram("weights", next(module.parameters()), trainer.current_epoch)
        note(Path(trainer.default_root_dir, "watched.jsonl"), seen)


class Lines(Logger):
    name, version = "lines", 0

    def __init__(self, save_dir, file):
        self.file = Path(save_dir, file)

    def log_metrics(self, metrics, step=None):
        note(self.file, metrics)

    def log_hyperparams(self, *_, **__):
        pass


class Journal(HydraCallback):
    def on_job_end(self, config, job_return, **_):
        try:
            value = job_return.return_value
        except Exception as error:
            value = str(error)
        note("journal.jsonl", {"A": config.A, "ok": job_return.status == JobStatus.COMPLETED, "value": value})


def heat(dim=2):
    """u(t, x) = |x|^2 + dim (1 - t)."""
    return renewcap.FBSDE(
        x0=[0.0] * dim,
        horizon=1.0,
        diffusion=lambda t, x: torch.ones_like(x),
        terminal=lambda x: x.square().sum(1),
    )
