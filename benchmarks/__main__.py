"""`python -m benchmarks [GROUP ...]` prints one Markdown table. Leave the machine idle meanwhile."""

import contextlib
import sys
import tempfile

from benchmarks.cases import GROUPS

names = sys.argv[1:] or list(GROUPS)
if not set(names) <= set(GROUPS):
    sys.exit(f"usage: python -m benchmarks [GROUP ...]\ngroups: {', '.join(GROUPS)}")

print("| case | seconds | peak MB | result |\n|---|--:|--:|---|")
for name in names:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for case, usage, result in GROUPS[name]():
            memory = f"{usage.megabytes:,.0f}" if usage.megabytes else ""
            print(f"| {case.strip()} | {usage.seconds:.1f} | {memory} | {result} |", flush=True)
