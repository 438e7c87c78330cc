"""Running points on a Dask cluster, whose workers share no disk with us.

Each task is one point. A Dask worker keeps its idle kernels for the next task, and closes those
that get none, so that nothing outlives a sweep whose client was killed.
"""

from __future__ import annotations

import itertools
import pickle
import queue
import sys
import tempfile
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

try:
    import distributed
except ImportError:
    raise ValueError(
        'a scheduler needs Dask: pip install "dask[distributed]", here and on the cluster'
    ) from None

from fjlab.workbench.sweeps.dataset import Outcome, Report
from fjlab.workbench.sweeps.grid import Point

# The scheduler imports this module to read our tasks, and answers nobody meanwhile. So the
# seconds that importing Jupyter takes are left to the tasks, and the job travels as bytes.
if TYPE_CHECKING:
    from fjlab.workbench.sweeps.definition import Job
    from fjlab.workbench.sweeps.workers import OnReport

IDLE_SECONDS = 5
_IN_FLIGHT = 5000  # tasks; enough for any cluster, and few enough for its scheduler

_idle: dict[_Guest, threading.Timer] = {}
_idle_lock = threading.Lock()


def run_on_cluster(job: Job, points: Sequence[Point], on_report: OnReport, *, address: str) -> None:
    """Run `points`, and pass each one's index and report to `on_report`."""
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    sweep = uuid.uuid4().hex
    with client:
        try:
            _gather(client, sweep, job, points, on_report)
        finally:
            if client.status == "running":
                with suppress(Exception):  # the workers' own timers will do it
                    client.run(_close_idle, sweep, on_error="ignore")


def _gather(client: Any, sweep: str, job: Job, points: Sequence[Point], report: OnReport) -> None:
    # A task's result, unlike scattered data, is made again when the worker that held it dies.
    shared = client.submit(bytes, pickle.dumps(job), key=f"notebook-{sweep}")
    waiting = iter(enumerate(points))
    running: dict[Any, int] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    told = False
    while True:
        for index, values in itertools.islice(waiting, _IN_FLIGHT - len(running)):
            key = f"point-{sweep}-{index}"
            task = (_run_point, sweep, shared, pickle.dumps(values))
            future = client.submit(*task, key=key, priority=-index)
            running[future] = index
            future.add_done_callback(done.put)
        if not running:
            return
        try:
            future = done.get(timeout=1)
        except queue.Empty:
            if client.status != "running":
                raise OSError("the connection to the Dask scheduler was lost") from None
            if not told and not client.nthreads():
                print("The cluster has no workers; waiting for one to join.", file=sys.stderr)
                told = True
            continue
        report(running.pop(future), _result(future))
        future.release()


def _result(future: Any) -> Report:
    try:
        report: Report = future.result()
    except distributed.KilledWorker:
        return Report(Outcome("failed", "KilledWorker: every Dask worker that tried it died"))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        if future.cancelled():
            raise OSError(
                f"the Dask scheduler was lost, or cancelled the sweep ({cause})"
            ) from None
        raise OSError(
            f"the cluster could not run a point ({cause}): its scheduler and workers need this "
            "version of fjlab installed"
        ) from error
    return report


class _Guest:
    """One sweep's kernel on a Dask worker, in a scratch folder that holds the sweep's files."""

    def __init__(self, sweep: str, job: Job) -> None:
        from fjlab.workbench.sweeps.workers import Worker

        self.sweep = sweep
        self._scratch = tempfile.TemporaryDirectory(
            prefix="fjlab-", dir=distributed.get_worker().local_directory
        )
        folder = Path(self._scratch.name)
        for name, content in job.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        self.worker = Worker(job, folder)

    def close(self) -> None:
        self.worker.close()
        self._scratch.cleanup()


def _run_point(sweep: str, job: bytes, values: bytes) -> Report:
    host = distributed.get_worker()
    task = host.state.tasks[host.get_current_task()]

    def unwanted() -> bool:
        # Dask cannot stop a running task. It only marks it, when its client cancels or is gone.
        return task.state == "cancelled" or host.status.name in ("closing", "closed")

    guest = _take_idle(sweep) or _Guest(sweep, pickle.loads(job))
    try:
        report = guest.worker.run(pickle.loads(values), stop=unwanted)
    except BaseException as error:
        guest.close()
        if isinstance(error, KeyboardInterrupt):  # which would take the Dask worker down
            raise distributed.Reschedule from None
        raise
    timer = threading.Timer(IDLE_SECONDS, _close_idle, [sweep, guest])
    timer.daemon = True
    with _idle_lock:
        _idle[guest] = timer
        timer.start()
    return report


def _take_idle(sweep: str, only: _Guest | None = None) -> _Guest | None:
    with _idle_lock:
        for guest in _idle:
            if guest.sweep == sweep and only in (None, guest):
                _idle.pop(guest).cancel()
                return guest
    return None


def _close_idle(sweep: str, only: _Guest | None = None) -> None:
    while guest := _take_idle(sweep, only):
        guest.close()
