"""Runs that stall, fail or get a signal at a known moment, so that no test depends on timing."""

import os
import signal
import sys
import time
from pathlib import Path
from unittest.mock import patch

from hydra.core.hydra_config import HydraConfig

from renewcap.cli.main import main
from renewcap.policies.rules import Threshold


class Scripted(Threshold):
    """The threshold rule, obeying files beside its run's folder NAME.

    They are NAME.fail, NAME.nan, NAME.stall and NAME.stall-midway, which waits for a snapshot.
    It leaves its process's id in NAME.pid, and touches NAME.stalled once it has stalled.
    """

    def install(self, now):
        folder = HydraConfig.get().runtime.output_dir
        Path(f"{folder}.pid").write_text(str(os.getpid()))
        if Path(f"{folder}.fail").exists():
            raise RuntimeError("told to fail")
        if Path(f"{folder}.nan").exists():
            return now.factor * float("nan")
        midway = Path(folder, "checkpoints", "resume.pt").exists()
        for order in ("stall", "stall-midway") if midway else ("stall",):
            while Path(f"{folder}.{order}").exists():
                Path(f"{folder}.stalled").touch()
                time.sleep(0.02)
        return super().install(now)


def signal_midway(number):
    """A patch under which a run is sent `number` two checkpoints after the only one that it saves."""
    from renewcap.runs.recorder import Recorder

    save, offers = Recorder.checkpoint, []

    def checkpoint(recorder, snapshot):
        offers.append(snapshot)
        if len(offers) == 2:
            save(recorder, snapshot)
        elif len(offers) == 4:
            signal.raise_signal(number)

    return patch.object(Recorder, "checkpoint", checkpoint)


if __name__ == "__main__":
    with signal_midway(signal.SIGKILL):
        main(sys.argv[1:])
