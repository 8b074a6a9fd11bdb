"""Training data that is drawn on the fly, on the run's device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning import LightningDataModule


@dataclass(frozen=True)
class Batches:
    """One epoch's loader, which calls `make` with each of `numbers` to draw a batch.

    A plain generator would lose a batch, as Lightning starts each loader twice.
    """

    numbers: range
    make: Callable[[int], Any]

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Any]:
        return map(self.make, self.numbers)


class DrawnOnDevice(LightningDataModule):
    """A DataModule whose batches are drawn on the run's device, and so need no moving."""

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch
