"""The contract of a neural solver's module, on one that fits a line to a new target in every epoch."""

import copy
import re

import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint, StochasticWeightAveraging

from renewcap._utils.random import stream
from renewcap.errors import InputError, RenewcapError
from renewcap.training.batches import Batches, DrawnOnDevice
from renewcap.training.layers import own_body
from renewcap.training.module import SolverModule
from renewcap.training.monitor import Monitor
from renewcap.training.settings import NeuralSettings, Training
from renewcap.training.trainer import build_optimizer, train

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
CPU = torch.device("cpu")
PLAIN = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}


def noisy(inputs, outputs):
    return torch.nn.Sequential(torch.nn.LazyLinear(8), torch.nn.Dropout(0.2), torch.nn.Linear(8, outputs))


class Levels(DrawnOnDevice):
    done = 0

    def train_dataloader(self):
        level = float(self.done)
        return Batches(range(6 - self.done), lambda update: level)


class Line(SolverModule):
    def __init__(self, network=lambda inputs, outputs: torch.nn.Linear(inputs, outputs)):
        super().__init__()
        self.data, self.seed, self.seen = Levels(), 0, []
        self.body = own_body({"_target_": network}, 2, 1, stream(CPU, 0))
        self.optimizer = build_optimizer(self.parameters(), NeuralSettings())

    epochs_left = property(lambda self: 4 - self.data.done)
    fraction_done = property(lambda self: self.data.done / 4)

    def training_step(self, level, update):
        self.seen.append(level)
        loss = (self.body(torch.ones(4, 2)) - level).square().mean()
        self.log_point("loss", update, loss.item(), curve=f"loss/{self.data.done}")
        return loss

    def finish_epoch(self):
        self.data.done += 1
        self.log_point("done", self.data.done, self.data.done)

    def snapshot(self):
        return {"weights": self.state_dict(), "adam": self.optimizer.state_dict(), "done": self.data.done}

    def restore(self, snapshot):
        self.load_state_dict(snapshot["weights"])
        self.optimizer.load_state_dict(snapshot["adam"])
        self.data.done = snapshot["done"]


class Keeper(Monitor):
    def __init__(self, saved=None, folder=None, **training):
        super().__init__(training=Training.parse(training), folder=folder)
        self.saved, self.snapshots, self.points, self.fractions = saved, [], [], []

    def progress(self, stage, fraction, note=""):
        self.fractions.append(fraction)

    def log(self, *point):
        self.points.append(point)

    def checkpoint(self, snapshot):
        self.snapshots.append(copy.deepcopy(snapshot()))

    def resume(self):
        return self.saved


class Counter(Callback):
    """Logs how many epochs it has seen, with the Trainer's own counts."""

    epochs = 0

    def on_train_epoch_end(self, trainer, module):
        self.epochs += 1
        assert self.epochs == trainer.current_epoch + 1 and trainer.callback_metrics["loss"] >= 0
        module.log("counted", float(self.epochs))

    def state_dict(self):
        return {"epochs": self.epochs}

    def load_state_dict(self, state):
        self.epochs = state["epochs"]


class Stop(Callback):
    def on_train_batch_end(self, trainer, *_):
        trainer.should_stop = trainer.global_step == 8


def weights(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).tolist()


@pytest.mark.parametrize(
    "settings", [{}, {"max_epochs": 4}, {"max_epochs": 9, "enable_checkpointing": False}]
)
def test_a_plain_trainer_gives_what_ours_gives(settings, tmp_path):
    ours, plain = Line(), Line()
    train(ours, Monitor())
    Trainer(default_root_dir=tmp_path, **PLAIN, **settings).fit(plain)
    assert plain.seen == [0] * 6 + [1] * 5 + [2] * 4 + [3] * 3
    assert weights(plain) == weights(ours)


def test_a_plain_trainer_resumes_from_its_own_checkpoint(tmp_path):
    whole, resumed = Line(), Line()
    keep = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    Trainer(callbacks=[keep], **PLAIN).fit(whole, datamodule=whole.data)
    Trainer(enable_checkpointing=False, **PLAIN).fit(resumed, ckpt_path=tmp_path / "epoch=1.ckpt")
    assert (resumed.seen, weights(resumed)) == (whole.seen[11:], weights(whole))


def test_a_checkpoint_from_the_start_of_a_resumed_fit_resumes_rightly(tmp_path):
    class Save(Callback):
        def on_train_start(self, trainer, module):
            trainer.save_checkpoint(tmp_path / "saved.ckpt")

    whole, resumed, plain = Line(), Line(), PLAIN | {"enable_checkpointing": False}
    Trainer(callbacks=[ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)], **PLAIN).fit(whole)
    Trainer(callbacks=[Save()], **plain).fit(Line(), ckpt_path=tmp_path / "epoch=1.ckpt")
    Trainer(**plain).fit(resumed, ckpt_path=tmp_path / "saved.ckpt")
    assert (resumed.seen, weights(resumed)) == (whole.seen[11:], weights(whole))


@pytest.mark.parametrize("hook", ["on_train_epoch_start", "on_train_batch_end", "on_train_epoch_end"])
def test_a_checkpoint_from_within_an_epoch_is_refused(hook, tmp_path):
    def save(callback, trainer, *_):
        if trainer.current_epoch == 2:
            trainer.save_checkpoint(tmp_path / "saved.ckpt")

    Trainer(callbacks=[type("Save", (Callback,), {hook: save})()], enable_checkpointing=False, **PLAIN).fit(
        Line()
    )
    with pytest.raises(InputError, match="within an epoch"):
        Trainer(enable_checkpointing=False, **PLAIN).fit(Line(), ckpt_path=tmp_path / "saved.ckpt")


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        *(
            ({key: value}, key)
            for key, value in {
                "max_epochs": 3,
                "min_epochs": 5,
                "max_steps": 7,
                "max_time": "00:01:00:00",
                "limit_train_batches": 1,
                "overfit_batches": 2,
                "fast_dev_run": True,
                "accumulate_grad_batches": 2,
                "precision": "bf16-mixed",
            }.items()
        ),
        ({"callbacks": [EarlyStopping("loss")]}, "EarlyStopping"),
        ({"callbacks": [StochasticWeightAveraging(0.1)]}, "StochasticWeightAveraging"),
        ({"callbacks": [Stop()]}, "should_stop"),
    ],
)
def test_a_setting_that_would_make_the_answer_wrong_is_refused_by_name(settings, named):
    with pytest.raises(InputError, match=named):
        Trainer(enable_checkpointing=False, **PLAIN, **settings).fit(Line())
    if "callbacks" not in settings:
        with pytest.raises(InputError, match=f"trainer.{named}: "):
            Training.parse({"trainer": settings})


def test_dropout_and_a_callbacks_state_resume_exactly_and_leave_the_callers_random_numbers():
    callbacks = {"mine": {"_target_": Counter}}
    whole, first, before = Line(noisy), Keeper(callbacks=callbacks), torch.get_rng_state()
    train(whole, first)
    resumed, second = Line(noisy), Keeper(first.snapshots[1], callbacks=callbacks)
    train(resumed, second)
    assert weights(resumed) == weights(whole) != weights(Line(noisy))
    assert torch.equal(torch.get_rng_state(), before)
    counted = [[point for point in each.points if point[0] == "counted"] for each in (first, second)]
    assert [value for *_, value in counted[0]] == [1, 2, 3, 4] and counted[1] == counted[0][2:]
    assert {curve for curve, *_ in second.points} == {"loss/2", "loss/3", "done", "counted"}


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({"_target_": "no_such.Body"}, "cannot be imported"),
        ({"_target_": "torch.nn.Linear"}, "called with inputs, outputs"),
        ({"_target_": lambda inputs, outputs: 3}, "must give a torch.nn.Module"),
        ({"_target_": lambda inputs, outputs: torch.nn.Linear(inputs, 5)}, r"shape \(3, 5\)"),
        ({"_target_": noisy, "inputs": 2}, "solver.network.inputs is set by the solver"),
    ],
)
def test_a_faulty_network_is_named(network, message):
    with pytest.raises(InputError, match=message):
        own_body(network, 2, 1, stream(CPU, 0))


class Fading(Line):
    """Its loss is best after the first epoch."""

    def finish_epoch(self):
        super().finish_epoch()
        self.log_point("score", self.data.done, float(self.data.done))


def test_model_checkpoint_keeps_its_best_score_when_a_run_resumes(tmp_path):
    callbacks = {"best": {"_target_": ModelCheckpoint, "monitor": "score", "filename": "{epoch}-{step}"}}
    first = Keeper(folder=tmp_path, callbacks=callbacks)
    train(Fading(), first)
    train(Fading(), Keeper(first.snapshots[1], folder=tmp_path, callbacks=callbacks))
    assert [file.name for file in tmp_path.rglob("*.ckpt")] == ["epoch=0-step=6.ckpt"]


def test_early_stopping_and_a_networks_weights_in_a_callbacks_state_survive_a_checkpoint_file(tmp_path):
    class MayStop(Fading):
        may_stop_early = True

    class KeepsWeights(Callback):
        def state_dict(self):
            return torch.nn.Linear(1, 1).state_dict()

    stop = {"_target_": EarlyStopping, "monitor": "score", "patience": 2}
    callbacks = {"stop": stop, "weights": {"_target_": KeepsWeights}}
    whole, resumed, first = MayStop(), MayStop(), Keeper(callbacks=callbacks)
    train(whole, first)
    torch.save(first.snapshots[1], tmp_path / "resume.pt")
    saved = torch.load(tmp_path / "resume.pt", weights_only=True)
    train(resumed, Keeper(saved, callbacks=callbacks))
    assert len(saved["lightning"]["callbacks"]) == 2
    assert resumed.data.done == whole.data.done == 3


def test_the_snapshots_of_both_releases_resume():
    callbacks = {"mine": {"_target_": Counter}}
    whole, first = Line(), Keeper(callbacks=callbacks)
    train(whole, first)
    oldest = {key: entry for key, entry in first.snapshots[1].items() if key != "lightning"}
    counts = {"epoch": 2, "step": 11, "callbacks": {"Counter": {"epochs": 2}}}
    with_counts = Keeper(copy.deepcopy(oldest) | {"trainer": counts}, callbacks=callbacks)
    for monitor in (Keeper(oldest), with_counts):
        train(resumed := Line(), monitor)
        assert weights(resumed) == weights(whole)
    assert with_counts.points == first.points[-len(with_counts.points) :]
    assert with_counts.snapshots[-1]["lightning"]["global_step"] == 18


def test_a_callbacks_state_that_cannot_be_stored_is_named():
    class Keeps(Callback):
        def state_dict(self):
            return {"seen": {1, 2}}

    with pytest.warns(UserWarning, match="Keeps holds more than tensors"):
        train(Line(), Keeper(callbacks={"mine": {"_target_": Keeps}}))


def test_an_error_in_a_users_callback_is_shown_from_their_frames_on():
    def divide():
        return 1 / 0

    class Faulty(Callback):
        def on_train_epoch_end(self, trainer, module):
            divide()

    with pytest.raises(RenewcapError, match=r"^callbacks\.mine raised ZeroDivisionError") as caught:
        train(Line(), Keeper(callbacks={"mine": {"_target_": Faulty}}))
    assert re.findall(r", in (\w+)", str(caught.value)) == ["on_train_epoch_end", "divide"]


def test_a_module_may_end_sooner_than_it_first_said():
    class Converges(Line):
        epochs_left = property(lambda self: 0 if self.data.done == 2 else 4 - self.data.done)

    ours, plain = Converges(), Converges()
    train(ours, Monitor())
    Trainer(max_epochs=-1, enable_checkpointing=False, **PLAIN).fit(plain)
    assert ours.seen == plain.seen == [0] * 6 + [1] * 5


def test_a_phase_that_was_stopped_early_is_not_taken_up_again():
    class MayStop(Line):
        may_stop_early = True

    callbacks = {"stop": {"_target_": Stop}}
    stopped, again, first = MayStop(), MayStop(), Keeper(callbacks=callbacks)
    train(stopped, first.phase(0, 1, "plan"))
    train(again, Keeper(first.snapshots[-1], callbacks=callbacks).phase(0, 1, "plan"))
    assert (len(stopped.seen), again.seen, weights(again)) == (8, [], weights(stopped))


def train_two(monitor):
    first, second = Line(noisy), Line()
    computed = []
    start = monitor.phase(0.0, 0.2, "start").once(lambda: computed.append(1) or {"level": 3})
    train(first, monitor.phase(0.2, 0.6, "first"))
    train(second, monitor.phase(0.6, 1.0, "second"))
    return start, computed, first, second


def test_several_trainings_share_one_progress_line_and_resume_from_any_snapshot():
    whole = Keeper()
    start, _, first, second = train_two(whole)
    assert (
        whole.fractions == sorted(whole.fractions) and 0.2 <= whole.fractions[0] < 0.6 < whole.fractions[-1]
    )
    assert {"first/done", "second/done"} < {curve for curve, *_ in whole.points}

    updates_left = []
    for snapshot in whole.snapshots:
        again, computed, first_again, second_again = train_two(Keeper(snapshot))
        assert (again, computed) == (start, [])
        assert (weights(first_again), weights(second_again)) == (weights(first), weights(second))
        updates_left.append(len(first_again.seen) + len(second_again.seen))
    assert updates_left == [36, 30, 25, 21, 18, 18, 12, 7, 3, 0, 0]


def test_an_optimizers_lr_is_the_learning_rate():
    adamw = {"_target_": "torch.optim.AdamW", "lr": 0.5, "weight_decay": 0.25}
    optimizer = build_optimizer(Line().parameters(), NeuralSettings.parse({"optimizer": adamw}))
    assert type(optimizer) is torch.optim.AdamW
    assert (optimizer.defaults["lr"], optimizer.defaults["weight_decay"]) == (0.5, 0.25)
    with pytest.raises(InputError, match="give one of the two"):
        NeuralSettings.parse({"optimizer": adamw, "learning_rate": 0.1})
