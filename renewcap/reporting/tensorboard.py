"""What TensorBoard shows of a folder: training curves, the result, its settings and the figures.

TensorBoard's Python reader follows a folder's event files one at a time, in the order of their names. It
never goes back to an earlier file, and stops for good if the file that it is reading is deleted. So a folder
has one writer at a time, each start adds one file, and no file is ever deleted. Nothing here needs torch.
"""

from __future__ import annotations

import math
import re
import struct
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap.errors import InputError
from renewcap.reporting.text import Z95

if TYPE_CHECKING:
    from renewcap.reporting.page import Picture

FILE_PREFIX = "events.out.tfevents."

# The Custom Scalars tab: for each panel, its charts' titles and the tags that they draw.
PANELS = {
    "Result": {"Solver's value and Monte Carlo cost": "^result/(value|cost)"},
    "BSDE": {
        "Final loss, by steps before the horizon": "^bsde/final_loss$",
        "Mean Y, by steps before the horizon": "^bsde/mean_Y$",
    },
    "Deep control": {"Training and validation cost": "^(.*/)?control/"},
    "Benders": {"Upper and lower bound": "^(.*/)?benders/(upper|lower)_bound$"},
    "Sweep": {"Cost and value": "^sweep/"},
}
# The fields of a result that the HParams tab shows, beside each key that the command line sets.
HPARAMS = ("solver", "policy", "problem", "A", "gain", "seed")

_open_logs: dict[Path, EventLog] = {}


@contextmanager
def event_log(folder: Path) -> Iterator[EventLog]:
    """Give the writer of `folder`. Nested blocks share it, and it makes no file until it is used."""
    folder = folder.resolve()
    if folder in _open_logs:
        yield _open_logs[folder]
        return
    log = _open_logs[folder] = EventLog(folder)
    try:
        yield log
    finally:
        del _open_logs[folder]
        log.close()


class EventLog:
    """Adds to a folder's events whatever they lack, so that nothing shows twice. Get one from `event_log`.

    TensorBoard's own functions make the HParams records. Those for images and layouts need TensorFlow, and
    that for scalars writes a form that `EventAccumulator.Scalars` cannot read, so these three are filled in
    here.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._has_earlier_files = self._last_file() is not None
        self._file_writer: Any = None
        self._summary_writer: Any = None

    def scalar(self, tag: str, step: int, value: float) -> None:
        """Add a point to a curve, unless an earlier start has drawn the curve that far."""
        if step > self._last_stored_steps.get(tag, -math.inf):
            self._add_value(step, tag=tag, simple_value=value)

    def pictures(self, pictures: Sequence[Picture]) -> None:
        """Add the figures that are new, or have changed."""
        for picture in pictures:
            tag = f"figures/{picture.name}"
            if picture.png != self._stored_image(tag):
                width, height = struct.unpack(">II", picture.png[16:24])  # from the PNG's header
                image = {"width": width, "height": height, "encoded_image_string": picture.png}
                self._add_value(tag=tag, image=image)

    def hparams(self, values: Mapping[str, float | str]) -> None:
        """Add the run's row to the HParams tab, whose columns are the keys of all runs together."""
        from tensorboard.plugins.hparams.summary_v2 import hparams_pb

        # With no trial's name, runs with equal settings are not merged into one row.
        self._add_event(summary=hparams_pb(dict(values), trial_id=""))

    def layout(self, tags: Sequence[str]) -> None:
        """Add the panels that draw any of `tags`. TensorBoard merges the layouts of all its runs."""
        from tensorboard.plugins.custom_scalar import layout_pb2, metadata
        from tensorboard.util.tensor_util import make_tensor_proto

        layout = layout_pb2.Layout()
        for name, charts in PANELS.items():
            if any(re.search(pattern, tag) for pattern in charts.values() for tag in tags):
                panel = layout.category.add(title=name)
                for title, pattern in charts.items():
                    panel.chart.add(title=title, multiline={"tag": [pattern]})
        self._add_value(
            tag=metadata.CONFIG_SUMMARY_TAG,
            metadata=metadata.create_summary_metadata(),
            tensor=make_tensor_proto(layout.SerializeToString()),
        )

    def clear(self) -> None:
        """Tell TensorBoard to forget all that the folder has shown so far."""
        if self._has_earlier_files or self._file_writer:
            # A restart at step 0 does that. The reader takes the first one that it sees for the start itself.
            for _ in range(2):
                self._add_event(step=0, session_log={"status": "START"})
        self._stored, self._last_stored_steps = None, {}

    def summary_writer(self) -> Any:
        """Return torch's `SummaryWriter`, for a user's callbacks. From now on, all events go to its file."""
        if self._summary_writer is None or self._summary_writer.file_writer is None:  # a callback closed it
            from torch.utils.tensorboard import SummaryWriter

            self.close()
            self._summary_writer = self._open(SummaryWriter)
            self._file_writer = self._summary_writer.file_writer
        return self._summary_writer

    def flush(self) -> None:
        """Wait until all events are in the file."""
        if self._file_writer is not None:
            with self._short_errors():
                self._writer().flush()

    def close(self) -> None:
        writer = self._summary_writer or self._file_writer
        self._summary_writer = self._file_writer = None
        if writer is not None:
            with suppress(OSError):  # `flush` reports a failure; here it could hide the error that ends a run
                writer.close()

    @cached_property
    def _is_usable(self) -> bool:
        """Whether TensorBoard can open the folder, whose path it encodes as UTF-8. Warns once if not."""
        try:
            str(self._folder).encode()
        except UnicodeEncodeError:
            message = "TensorBoard gets no events, since the folder's path is not UTF-8; choose another name."
            warnings.warn(message, stacklevel=1)
            return False
        return True

    @cached_property
    def _stored(self) -> Any:
        """TensorBoard's reading of the earlier files, or None if there are none."""
        if not (self._has_earlier_files and self._is_usable):
            return None
        from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

        return EventAccumulator(str(self._folder), size_guidance={"scalars": 0, "images": 0}).Reload()

    @cached_property
    def _last_stored_steps(self) -> dict[str, int]:
        tags = self._stored.Tags()["scalars"] if self._stored else ()
        return {tag: points[-1].step for tag in tags if (points := self._stored.Scalars(tag))}

    def _stored_image(self, tag: str) -> bytes | None:
        if self._stored and tag in self._stored.Tags()["images"] and (images := self._stored.Images(tag)):
            return bytes(images[-1].encoded_image_string)
        return None

    def _add_value(self, step: int = 0, **fields: Any) -> None:
        self._add_event(step=step, summary={"value": [fields]})

    def _add_event(self, **fields: Any) -> None:
        from tensorboard.compat.proto.event_pb2 import Event

        if not self._is_usable:
            return
        with self._short_errors():
            self._writer().add_event(Event(wall_time=time.time(), **fields))

    def _writer(self) -> Any:
        if self._summary_writer is not None:
            self.summary_writer()
        elif self._file_writer is None:
            from tensorboard.summary.writer.event_file_writer import EventFileWriter

            self._file_writer = self._open(partial(EventFileWriter, max_queue_size=10_000))
        return self._file_writer

    def _open(self, writer_class: Callable[[str], Any]) -> Any:
        """Open a writer whose file comes last in the order in which TensorBoard reads."""
        last = self._last_file()
        with self._short_errors():
            writer = writer_class(str(self._folder))
            if self._last_file() == last:
                # Names start with the second, and two files of the same second may be in either order.
                writer.close()
                time.sleep(1)
                writer = writer_class(str(self._folder))
        return writer

    def _last_file(self) -> Path | None:
        return max(self._folder.glob(f"{FILE_PREFIX}*"), default=None)

    @contextmanager
    def _short_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write to {self._folder}: {error.strerror or error}; choose a writable folder"
            ) from None


def log_result(folder: Path, result: dict[str, Any], tags: Iterable[str] = ()) -> None:
    """Add a finished run's numbers, settings and panels. `tags` are those of its training curves."""
    figures = {"value": result["value"], "seconds": result["seconds"]}
    if cost := result["cost"]:
        margin = Z95 * (cost.get("stderr") or 0.0)
        figures |= {
            "cost": cost["mean"],
            "cost_low": cost["mean"] - margin,
            "cost_high": cost["mean"] + margin,
        }
    with event_log(folder) as events:
        events.layout(["result/value", *tags])
        events.hparams(_hparams(result))
        for name, figure in figures.items():
            for step in (0, 1):  # two points make a line, which is easier to see than a dot
                events.scalar(f"result/{name}", step, figure)
        events.flush()


def log_pictures(folder: Path, pictures: Sequence[Picture]) -> None:
    """Add a report's figures."""
    with event_log(folder) as events:
        events.pictures(pictures)
        events.flush()


def _hparams(result: dict[str, Any]) -> dict[str, float | str]:
    values: dict[str, float | str] = {"overrides": " ".join(result["overrides"])}
    for override in result["overrides"]:
        key, _, text = override.lstrip("+").partition("=")
        values[key] = _number_or_text(text)
    # The result has the last word, since tuning moves A. A list, with one A for each site, stays as typed.
    return values | {key: result[key] for key in HPARAMS if isinstance(result.get(key), int | float | str)}


def _number_or_text(text: str) -> float | str:
    try:
        number = float(text)
    except ValueError:
        return text
    return number if math.isfinite(number) else text
