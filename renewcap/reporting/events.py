"""Training curves as TensorBoard events."""

import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter


class EventLog:
    """The event file of one folder. It replaces any earlier one, so a resumed run shows no point twice."""

    def __init__(self, folder: Path) -> None:
        for earlier in folder.glob("events.out.tfevents.*"):
            earlier.unlink()
        # TensorBoard reads a folder's files in the order of their names.
        path = folder / f"events.out.tfevents.{time.time():.6f}.renewcap"
        self._records = RecordWriter(path.open("wb"))
        self._write(Event(file_version="brain.Event:2"))

    def scalar(self, tag: str, step: int, value: float) -> None:
        self._write(Event(step=step, summary=Summary(value=[Summary.Value(tag=tag, simple_value=value)])))

    def flush(self) -> None:
        self._records.flush()

    def close(self) -> None:
        self._records.close()

    def _write(self, event: Event) -> None:
        event.wall_time = time.time()
        self._records.write(event.SerializeToString())
