"""Writing TensorBoard's event files. Its own writers bring a thread, and cost more than they log."""

import os
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from renewcap._utils.io import discard
from renewcap.errors import InputError


class EventLog:
    """One `part` of a folder's events. It replaces any earlier one, so that nothing shows twice."""

    def __init__(self, folder: Path, part: str, enabled: bool = True) -> None:
        # TensorBoard reads a folder's files in the order of their names.
        path = folder / f"events.out.tfevents.{time.time():.6f}.{part}"
        try:
            for earlier in folder.glob(f"events.out.tfevents.*.{part}"):
                discard(earlier)
            self._records = RecordWriter((path if enabled else Path(os.devnull)).open("wb"))
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}; choose a writable folder"
            ) from None
        self._write(Event(file_version="brain.Event:2"))

    def scalar(self, tag: str, step: int, value: float) -> None:
        self.add(Summary.Value(tag=tag, simple_value=value), step)

    def add(self, value: Summary.Value, step: int = 0) -> None:
        self._write(Event(step=step, summary=Summary(value=[value])))

    def flush(self) -> None:
        self._records.flush()

    def close(self) -> None:
        self._records.close()

    def _write(self, event: Event) -> None:
        event.wall_time = time.time()
        self._records.write(event.SerializeToString())
