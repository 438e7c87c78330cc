"""Running points: a warm kernel for each worker, and a pool of workers on this machine."""

from __future__ import annotations

import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fjlab.simulation.options import cores
from fjlab.workbench.kernels import START_SECONDS, Kernel, NotebookError
from fjlab.workbench.sweeps.dataset import PointReport, PointResult
from fjlab.workbench.sweeps.files import Files, Snapshot, Stamp, stamp

if TYPE_CHECKING:
    from fjlab.workbench.sweeps.agenda import Agenda, Task
    from fjlab.workbench.sweeps.definition import Job

_IN_KERNEL = "__import__('fjlab.workbench.sweeps.in_kernel', fromlist=['serve'])"
_LONGEST_MESSAGE = 1000  # the notebook that is kept has the whole of it

# The points are what runs in parallel. One thread each, however many workers there are, also
# keeps the rounding of linear algebra the same.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Worker:
    """Runs one point after another, on a machine that has `among` workers in all.

    A `local` one runs them in the sweep's folder, for as long as no file of the sweep is edited.
    """

    def __init__(self, job: Job, *, among: int, local: bool) -> None:
        self._job, self._local, self._in_place = job, local, local
        limits = dict.fromkeys(_THREAD_LIMITS, "1") | {"FJLAB_THREADS": max(1, cores() // among)}
        self._env = {name: os.environ.get(name) or str(limit) for name, limit in limits.items()}
        self._kernel: Kernel | None = None
        self._snapshot: Snapshot | None = None
        self._stamps: dict[str, Stamp] = {}

    def run(self, task: Task, files: Files, stop: Callable[[], bool]) -> PointReport:
        """Raises KeyboardInterrupt, with the kernel killed, once `stop` returns True."""
        kernel = self._ready_kernel(stop)
        self._in_place = self._in_place and self._intact(files)
        if not self._in_place and not (self._snapshot and self._snapshot.files == files):
            root = kernel.scratch / "snapshot"
            self._snapshot = Snapshot(root, self._job.folder, files, links=self._local)
        report = self._attempt(kernel, task, files)
        if self._snapshot:
            report.written = self._snapshot.written()
            self._snapshot = None if report.written else self._snapshot
        if self._job.fresh_kernel:
            self.close()
        # A module is read at one moment, which the kernel saw. Data may have been read at any.
        unseen = {name: x for name, x in files.items() if report.read.get(name) != x}
        if self._in_place and not self._intact(unseen):
            self._in_place = False
            return self.run(task, files, stop)
        return report

    def close(self) -> None:
        if self._kernel:
            self._kernel.close()
        self._kernel = self._snapshot = None

    def _intact(self, files: Files) -> bool:
        for name, content in files.items():
            now = stamp(path := Path(self._job.folder, name))
            if name not in self._stamps:
                with suppress(OSError):
                    self._stamps[name] = now if path.read_bytes() == content else None
            if now is None or self._stamps.get(name) != now:
                return False
        return True

    def _attempt(self, kernel: Kernel, task: Task, files: Files) -> PointReport:
        job, root = self._job, self._snapshot.root if self._snapshot else None
        report, failure = PointReport(PointResult("failed")), None
        try:
            ask(kernel, "begin", job.folder, root, set(files), job.path, task.global_seed)
            try:
                if job.template:
                    kernel.execute(job.template.with_values(task.values), timeout=job.timeout)
                else:
                    ask(kernel, "call", kernel.scratch / "function", task.values, timeout=None)
            except NotebookError as error:
                failure = error
            if kernel.alive or not failure:
                report = ask(kernel, "finish")
        except NotebookError as error:
            failure = failure or error
            kernel.kill()  # it has not been cleared up
        if failure and failure.kind == "UnstableError" and report.result.finished:
            report.result = PointResult("unstable", failure.detail[:_LONGEST_MESSAGE])
        elif failure:
            report.result = PointResult("failed", str(failure)[:_LONGEST_MESSAGE])
            report.notebook = failure.notebook
        return report

    def _ready_kernel(self, stop: Callable[[], bool]) -> Kernel:
        if self._kernel and self._kernel.alive:
            self._kernel.stop = stop
            return self._kernel
        env = self._env | {"TQDM_DISABLE": "1"}
        for _ in range(2):
            self.close()
            try:
                # Not in the user's folder, where a module could hide one that the kernel needs.
                self._kernel = Kernel(cwd=None, env=env, stop=stop)
                (self._kernel.scratch / "function").write_bytes(self._job.function)
                ask(self._kernel, "start")
                return self._kernel
            except (NotebookError, RuntimeError) as error:
                cause = error
        # No fault of this point's, and every other would meet it too.
        raise OSError(f"cannot start a kernel: {cause}")


def ask(kernel: Kernel, name: str, *given: object, timeout: float | None = START_SECONDS) -> Any:
    """What a function of in_kernel.py returns."""
    mailbox = kernel.scratch / "mailbox"
    mailbox.write_bytes(pickle.dumps((name, given)))
    kernel.evaluate(f"{_IN_KERNEL}.serve({str(mailbox)!r})", timeout=timeout)
    return pickle.loads(mailbox.read_bytes())


def run_locally(job: Job, agenda: Agenda, *, workers: int | None) -> None:
    """Run the agenda's points on kernels of this machine."""
    turn, stop = threading.Lock(), threading.Event()
    size = min(workers or cores(), len(agenda.waiting))

    def work() -> None:
        worker = Worker(job, among=size, local=True)
        try:
            while not stop.is_set():
                with turn:
                    if not agenda.waiting:
                        return
                    task, files = agenda.take()
                report = worker.run(task, files, stop.is_set)
                with turn:  # saved from this thread, where Ctrl-C cannot cut the write short
                    agenda.hand_in(task, files, report)
        except KeyboardInterrupt:
            pass  # we were stopped, and the cause is raised where it arose
        except BaseException:
            stop.set()
            raise
        finally:
            worker.close()

    with ThreadPoolExecutor(size) as pool:
        try:
            futures = [pool.submit(work) for _ in range(size)]
            while wait(futures, timeout=0.2).not_done:  # an endless wait is deaf on Windows
                pass
        finally:
            stop.set()
    for future in futures:
        future.result()
