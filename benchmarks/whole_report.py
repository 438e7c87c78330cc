"""The whole report against version 0.1.0's, on the notebooks that both have, and the sweep."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import baselines
from harness import paired_seconds, report

from fjlab.workbench.bundle import copy_bundle


def reproduce(folder: Path, *options: object) -> None:
    command = [sys.executable, "-m", "fjlab", "reproduce", "--out", "report", *options]
    env = os.environ | {"PYTHONPATH": str(folder)}  # so that the kernels import the same version
    subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        old, new = Path(scratch, "old"), Path(scratch, "new")
        baselines.unpack_release(old, "fjlab", "notebooks", "params")
        copy_bundle(new)
        for notebook in new.glob("notebooks/*.ipynb"):
            if not (old / "notebooks" / notebook.name).exists():
                notebook.unlink()
        works = partial(reproduce, old), partial(reproduce, new, "--source", ".")
        before, now = paired_seconds(*works, rounds=1)
    found = f"{now:.0f} s, {now / before:.2f} x the {before:.0f} s of 0.1.0"
    report("The five papers, start_here and the sweep", found, "60 s", now < 60)
