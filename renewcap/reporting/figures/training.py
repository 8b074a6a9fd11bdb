"""A forward to training_curves.py."""

from pathlib import Path
from typing import Any

from renewcap.reporting.page import Picture
from renewcap.reporting.training_curves import bsde_loss_figure


def bsde_losses(run: Any, folder: Path) -> Picture:  # MOVED
    return bsde_loss_figure(run.curves, folder)
