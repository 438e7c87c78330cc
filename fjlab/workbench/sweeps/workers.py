"""Running points: a warm kernel for each worker, and a pool of workers on this machine."""

import ast
import json
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from fjlab.simulation.options import cores
from fjlab.workbench.kernels import START_SECONDS, Kernel, NotebookError
from fjlab.workbench.sweeps.dataset import Outcome, Report
from fjlab.workbench.sweeps.definition import Job
from fjlab.workbench.sweeps.grid import Point
from fjlab.workbench.sweeps.recording import from_json

_IN_KERNEL = "__import__('fjlab.workbench.sweeps.in_kernel', fromlist=['begin'])"
_LONGEST_MESSAGE = 1000  # the notebook that is kept has the whole of it

# The points are what runs in parallel. One thread each, however many workers there are, also
# keeps the rounding of linear algebra the same.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


OnReport = Callable[[int, Report], None]


class Worker:
    """Runs one point after another, starting a kernel only when it has none alive."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._folder = job, folder
        self._kernel: Kernel | None = None

    def run(self, values: Point, stop: Callable[[], bool]) -> Report:
        """Raises KeyboardInterrupt, with the kernel killed, once `stop` returns True."""
        kernel = self._ready_kernel(stop)
        notebook, failure = self._job.template.with_values(values), None
        try:
            notebook = kernel.execute(notebook, timeout=self._job.timeout)
        except NotebookError as error:
            notebook, failure = error.notebook or notebook, error
        results, packages = {}, {}
        try:
            if kernel.alive or not failure:
                answer = kernel.evaluate(f"{_IN_KERNEL}.finish()", timeout=START_SECONDS)
                results, packages = json.loads(ast.literal_eval(answer))
        except NotebookError as error:
            failure = failure or error
            self.close()
        if self._job.fresh_kernel:
            self.close()
        if failure is None:
            outcome = Outcome("ok", "", from_json(results))
        elif failure.kind == "UnstableError":
            outcome = Outcome("unstable", failure.detail[:_LONGEST_MESSAGE])
        else:
            outcome = Outcome("failed", str(failure)[:_LONGEST_MESSAGE])
        return Report(outcome, notebook, packages)

    def close(self) -> None:
        if self._kernel:
            self._kernel.close()
        self._kernel = None

    def _ready_kernel(self, stop: Callable[[], bool]) -> Kernel:
        if self._kernel and self._kernel.alive:
            self._kernel.stop = stop
            return self._kernel
        env = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS} | {"TQDM_DISABLE": "1"}
        for _ in range(2):
            self.close()
            try:
                self._kernel = Kernel(cwd=self._folder, env=env, stop=stop)
                self._kernel.evaluate(f"{_IN_KERNEL}.begin()", timeout=START_SECONDS)
                return self._kernel
            except (NotebookError, RuntimeError) as error:
                cause = error
        # No fault of this point's, and every other would meet it too.
        raise OSError(f"cannot start a kernel: {cause}")


def run_locally(
    job: Job, points: Sequence[Point], on_report: OnReport, *, folder: Path, workers: int | None
) -> None:
    """Run `points`, and pass each one's index and report to `on_report`, one call at a time."""
    waiting = iter(enumerate(points))
    turn, stop = threading.Lock(), threading.Event()

    def work() -> None:
        worker = Worker(job, folder)
        try:
            while not stop.is_set():
                with turn:
                    task = next(waiting, None)
                if task is None:
                    return
                report = worker.run(task[1], stop.is_set)
                with turn:  # saved from this thread, where Ctrl-C cannot cut the write short
                    on_report(task[0], report)
        except KeyboardInterrupt:
            pass  # we were stopped, and the cause is raised where it arose
        except BaseException:
            stop.set()
            raise
        finally:
            worker.close()

    size = min(workers or cores(), len(points))
    with ThreadPoolExecutor(size) as pool:
        try:
            futures = [pool.submit(work) for _ in range(size)]
            while wait(futures, timeout=0.2).not_done:  # an endless wait is deaf on Windows
                pass
        finally:
            stop.set()
    for future in futures:
        future.result()
