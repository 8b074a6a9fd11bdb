"""The settings that the neural solvers share, and the `trainer`, `logger` and `callbacks` groups.

Nothing here imports torch.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator

from renewcap._utils.schema import FrozenDict, Integer, NonNegative, Positive, Refusal, Schema, suggest
from renewcap.training.targets import TARGET, Target, plain

MAX_STEPS = 10_000
Steps = Annotated[Integer, Field(ge=1, le=MAX_STEPS)]
Count = Annotated[Integer, Field(ge=1, le=10**7)]
Width = Annotated[Integer, Field(ge=1, le=4096)]
Depth = Annotated[Integer, Field(ge=1, le=16)]

LOGGERS = ("tensorboard", "csv", "none")

# The Trainer's arguments that change only what is shown, and so may differ when a run continues.
DISPLAY = ("log_every_n_steps", "enable_progress_bar", "enable_model_summary", "profiler", "detect_anomaly")

# Why a config may not set the Trainer's other arguments, for groups of them.
_REASONS = {
    "max_epochs min_epochs max_steps min_steps max_time limit_train_batches overfit_batches fast_dev_run": (
        "the solver needs each of its updates, once; to train less or more, set solver.updates"
    ),
    "accumulate_grad_batches": "it would drop updates that the solver counts on; raise solver.batch_size",
    "precision": "the solvers work in float32, and the value is too fine for less; leave it at 32-true",
    "accelerator devices num_nodes strategy sync_batchnorm use_distributed_sampler plugins": (
        "a run trains on the one device that holds its paths; choose it with hardware=cpu or hardware=gpu"
    ),
    "reload_dataloaders_every_n_epochs": "every epoch has data of its own; leave it out",
    "limit_val_batches limit_test_batches limit_predict_batches val_check_interval check_val_every_n_epoch "
    "num_sanity_val_steps inference_mode": "the solvers have a training loop only; leave it out",
    "barebones enable_checkpointing": "a run keeps its progress and checkpoints by a callback; leave it out",
    "model_registry enable_autolog_hparams": "a run keeps its config and weights in its folder; leave it out",
    "default_root_dir": "it is the run's folder; set hydra.run.dir",
    "logger callbacks": "it is a config group of its own; leave out the `trainer.`",
}
# The Trainer's arguments that a config may not set, each with the reason and the remedy.
REFUSED = {key: reason for keys, reason in _REASONS.items() for key in keys.split()}


class NeuralSettings(Schema):
    """The base of a neural solver's settings. By default it uses its own hidden layers, and Adam."""

    network: Target = None
    optimizer: Target = None
    learning_rate: Positive = 1e-2

    @model_validator(mode="before")
    @classmethod
    def _one_learning_rate(cls, data: Any) -> Any:
        """Take an optimiser's `lr` as another name for `learning_rate`, from which the schedule starts."""
        optimizer = data.get("optimizer") if isinstance(data, dict) else None
        if not isinstance(optimizer, Mapping) or "lr" not in optimizer:
            return data
        default, rest = cls.model_fields["learning_rate"].default, dict(optimizer)
        rate = rest.pop("lr")
        if data.get("learning_rate", default) not in (default, rate):
            raise Refusal("optimizer.lr", "learning_rate is the same setting; give one of the two")
        return data | {"optimizer": rest, "learning_rate": rate}


class TrainerSettings(Schema):
    """The arguments of Lightning's Trainer that leave the answer right."""

    gradient_clip_val: NonNegative | None = None
    gradient_clip_algorithm: Literal["norm", "value"] = "norm"
    precision: Literal["32-true"] = "32-true"
    deterministic: bool | Literal["warn"] | None = None
    benchmark: bool | None = None
    detect_anomaly: bool = False
    log_every_n_steps: Count = 10
    enable_progress_bar: bool = False
    enable_model_summary: bool = False
    profiler: Literal["simple", "advanced", "pytorch"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_harmful(cls, data: Any) -> Any:
        """Refuse the keys in `REFUSED`, unless they have a value that the solvers use anyway."""
        if not isinstance(data, dict):
            return data
        implied: dict[str, Any] = {TARGET: ["pytorch_lightning.Trainer"], "precision": [32, "32", "32-true"]}
        data = {key: value for key, value in data.items() if value not in implied.get(key, ())}
        for key in data:
            if key in REFUSED:
                raise Refusal(key, REFUSED[key])
        return data


def _without_nulls(callbacks: Mapping[str, Any]) -> Mapping[str, Any]:
    return FrozenDict({name: spec for name, spec in callbacks.items() if spec is not None})


class Training(Schema):
    """The `trainer`, `logger` and `callbacks` groups. `logger` is one of `LOGGERS`, or a target."""

    trainer: TrainerSettings = Field(default_factory=TrainerSettings)
    logger: Annotated[Any, PlainSerializer(plain)] = "tensorboard"
    callbacks: Annotated[Mapping[str, Target], AfterValidator(_without_nulls)] = FrozenDict()

    @property
    def uses_tensorboard(self) -> bool:
        return self.logger == "tensorboard"

    @field_validator("callbacks", mode="before")
    @classmethod
    def _null_is_empty(cls, callbacks: Any) -> Any:
        return {} if callbacks is None else callbacks

    @field_validator("logger", mode="before")
    @classmethod
    def _kind_or_target(cls, logger: Any) -> Any:
        if isinstance(logger, Mapping):
            rest = {key: value for key, value in logger.items() if key != "kind"}
            if TARGET in rest:
                return FrozenDict(rest)
            if rest:
                raise Refusal(
                    next(iter(rest)), f"only a logger of your own takes arguments; add logger.{TARGET}"
                )
            logger = logger.get("kind")
        logger = logger or "none"
        if logger not in LOGGERS:
            raise ValueError(f"{logger} is not known; {suggest(str(logger), LOGGERS)}")
        return logger
