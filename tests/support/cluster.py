"""A stand-in for Slurm's commands. Jobs wait in its queue until a test starts, ends or signals them.

Its records are files in one folder: JOB.sh is what sbatch was given, and JOB.state what sacct says.
"""

import os
import re
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

COMMANDS = {
    "sbatch": r"""
        [ -e "$records/refusal" ] && { cat "$records/refusal" >&2; exit 1; }
        echo >>"$records/submissions"; number=$((100 + $(wc -l <"$records/submissions")))
        last=$(sed -n 's/^#SBATCH --array=0-\([0-9]*\).*/\1/p' "$1")
        for job in $([ -n "$last" ] && seq -f "${number}_%g" 0 "$last" || echo $number); do
            cp "$1" "$records/$job.sh"; echo PENDING >"$records/$job.state"
        done
        echo "Submitted batch job $number"
    """,
    "srun": r"""
        while [[ $1 == --* ]]; do
            case $1 in --output) out=$2; shift;; --error) err=$2; shift;; esac; shift
        done
        named() { sed "s/%A_%a/$JOB/g; s/%j/$JOB/g; s/%t/0/g" <<<"$1"; }
        mkdir -p "$(dirname "$(named "$out")")"; echo $$ >"$records/$JOB.pid"
        exec "$@" >>"$(named "$out")" 2>>"$(named "${err:-$out}")"
    """,
    "sacct": r"""
        [ -e "$records/no-accounting" ] && { echo "Slurm accounting storage is disabled" >&2; exit 1; }
        echo "JobID|State|NodeList"
        for file in "$records"/*.state; do echo "$(basename "$file" .state)|$(cat "$file")|node1"; done
    """,
    "squeue": r"""
        for file in $(grep -lE 'PENDING|RUNNING' "$records"/*.state | xargs -d '\n' -rn1 basename); do
            echo "${file%.state}"
        done
    """,
    "scontrol": r"""
        echo PENDING >"$records/$2.state"; echo >>"$records/$2.restarts"
    """,
}


class Cluster:
    def __init__(self, records):
        self.records, self._processes = records, []

    def jobs(self):
        return sorted(file.stem for file in self.records.glob("*.state"))

    def state(self, job):
        return (self.records / f"{job}.state").read_text().strip()

    def record(self, job, state):
        (self.records / f"{job}.state").write_text(f"{state}\n")

    def script(self, job):
        return (self.records / f"{job}.sh").read_text()

    def start(self, job, **environment):
        """The job's process."""
        array, _, task = job.partition("_")
        restarts = self.records / f"{job}.restarts"
        environment |= {"SLURM_ARRAY_JOB_ID": array, "SLURM_ARRAY_TASK_ID": task} if task else {}
        environment |= {"SLURM_RESTART_COUNT": str(len(restarts.read_text()))} if restarts.exists() else {}
        cores = re.search(r"--cpus-per-task=(\d+)", self.script(job))
        environment |= {"JOB": job, "SLURM_JOB_ID": array, "SLURM_CPUS_PER_TASK": cores[1] if cores else "1"}
        self.record(job, "RUNNING")
        command = ["bash", self.records / f"{job}.sh"]
        self._processes.append(
            subprocess.Popen(command, env=os.environ | environment, start_new_session=True)
        )
        return self._processes[-1]

    def signal(self, job, number):
        os.kill(int((self.records / f"{job}.pid").read_text()), number)

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@contextmanager
def cluster_in(records, monkeypatch):
    (records / "bin").mkdir(parents=True)
    for name, body in COMMANDS.items():
        (records / "bin" / name).write_text(f'#!/usr/bin/env bash\nrecords="{records}"\n{body}')
        (records / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(records / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    cluster = Cluster(records)
    try:
        yield cluster
    finally:
        cluster.close()
