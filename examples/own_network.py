"""Hidden layers and a Lightning callback of your own. docs/how-to/extend.md shows their use."""

from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn


class Residual(nn.Module):
    """(n, inputs) -> (n, outputs). The solver gives the two widths, and adds its own linear head."""

    def __init__(self, inputs: int, outputs: int, blocks: int = 1) -> None:
        super().__init__()
        self.entry = nn.Sequential(nn.Linear(inputs, outputs), nn.GELU())
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(outputs, outputs), nn.GELU()) for _ in range(blocks)
        )

    def forward(self, x: Tensor) -> Tensor:
        x = self.entry(x)
        for block in self.blocks:
            x = x + block(x)
        return x


class PrintMetrics(Callback):
    def __init__(self, every: int = 10) -> None:
        self.every = every

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.current_epoch % self.every == 0:
            print({name: round(float(value), 6) for name, value in trainer.callback_metrics.items()})
