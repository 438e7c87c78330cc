"""A small notebook whose points log themselves and misbehave on request, and ways to sweep it."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import nbformat
import psutil
import pytest
import xarray as xr
import yaml

import fjlab as fj
from fjlab.workbench import cli

PARAMETERS = "x = 1\nscale = 1.0\nseed = 0\ncontrol = ''"
BODY = """
import ctypes, os, pathlib, random, subprocess, sys, time
import fjlab as fj

folder = pathlib.Path(control)
order = folder / f"order-{x}"
order = order.read_text() if order.exists() else ""
pids = [os.getpid()]
if order == "hang":
    pids.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid)
with (folder / "log").open("a") as log:
    print(x, *pids, file=log)
if order == "hang":
    ctypes.PyDLL(None).sleep(600)  # holds the interpreter lock, as compiled code may
while order == "wait" and not (folder / "go").exists():
    time.sleep(0.02)
if order == "die":
    os._exit(3)
if order == "raise":
    raise KeyError("on purpose")
if order == "unstable":
    raise fj.UnstableError(1.25)
fj.record(y=scale * x, noise=random.Random(seed).random())
"""


def write_notebook(path, parameters, *cells):
    code = [nbformat.v4.new_code_cell(source) for source in cells]
    if parameters is not None:
        code.insert(0, nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}))
    nbformat.write(nbformat.v4.new_notebook(cells=code), path)
    return path


def wait_until(condition, what):
    deadline = time.monotonic() + 180  # only so that a fault cannot hang the suite
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)


def running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


class Lab:
    def __init__(self, folder):
        folder.mkdir()
        self.folder = folder
        self.notebook = write_notebook(folder / "probe.ipynb", PARAMETERS, BODY)
        self.params, self.out = folder / "sweep.yaml", folder / "out.nc"
        self.processes = []

    def define(self, xs, scale=2, **settings):
        fixed = {"control": str(self.folder), "scale": scale}
        content = {"notebook": "probe.ipynb", "seed": 1, "fixed": fixed, "grid": {"x": xs}}
        self.params.write_text(yaml.safe_dump(content | settings))

    def order(self, x, what):
        (self.folder / f"order-{x}").write_text(what)

    def log(self):
        """A row for each point started: x, the kernel's process, and any child of that."""
        log = self.folder / "log"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [[int(word) for word in line.split()] for line in lines]

    def started(self):
        return [row[0] for row in self.log()]

    def wait_for(self, x):
        wait_until(lambda: x in self.started(), f"point {x}")

    def wait_for_no_kernel(self):
        pids = {pid for row in self.log() for pid in row[1:]}
        assert pids
        wait_until(lambda: not any(map(running, pids)), "the kernels to end")

    def sweep(self, **options):
        if "scheduler" not in options:
            options.setdefault("workers", 1)
        return fj.sweep_notebook(self.params, **{"out": self.out} | options)

    def start(self, *options, **popen):
        """`fjlab sweep` as a process of its own."""
        command = [sys.executable, "-m", "fjlab", "sweep", self.params, "--out", self.out]
        env = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
        process = subprocess.Popen(
            [*command, *options],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            env=env,
            **popen,
        )
        self.processes.append(process)
        return process

    def command(self, *options):
        """The exit status of `fjlab sweep`, run in this process."""
        return cli.main(["sweep", str(self.params), "--out", str(self.out), *options])

    def saved(self):
        return xr.load_dataset(self.out)


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path / "a {folder} with spaces")
    yield lab
    for process in lab.processes:
        process.kill()
        process.communicate()


@pytest.fixture
def notebook(tmp_path):
    """Writes a notebook from its parameters cell (or None) and its other cells."""
    return lambda *cells, name="book.ipynb": write_notebook(tmp_path / name, *cells)


@pytest.fixture(name="wait_until", scope="session")
def wait_until_fixture():
    return wait_until
