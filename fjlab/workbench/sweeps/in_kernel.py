"""What a sweep runs inside its kernel: setting a point up, watching it, and clearing up after it.

Questions and answers pass as a pickle in a file, which no notebook's display settings can touch.
"""

import gc
import importlib.util
import os
import pickle
import random
import sys
import traceback
import warnings
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import numpy as np
from IPython.core.interactiveshell import InteractiveShell

from fjlab.workbench.sweeps.dataset import PointReport, PointResult, installed_packages
from fjlab.workbench.sweeps.files import CODE_SUFFIXES, inside, is_own, is_own_module, name_from
from fjlab.workbench.sweeps.grid import Point
from fjlab.workbench.sweeps.recording import notebook_results

_MOST_WARNINGS = 20
_point: "_RunningPoint | None" = None
_kept_modules: set[str] = set()


def serve(mailbox: str) -> None:
    """Make the call in the file `mailbox`, and leave the answer in its place."""
    name, arguments = pickle.loads(Path(mailbox).read_bytes())
    Path(mailbox).write_bytes(pickle.dumps(globals()[name](*arguments)))


def start() -> None:
    _kept_modules.update(sys.modules)
    sys.addaudithook(_audit)


def begin(*setting: Any) -> None:
    global _point
    _point = _RunningPoint(*setting)


def call(packed: Path, values: Point) -> None:
    """Run the function in the file `packed`, which is unpacked afresh for each point."""
    assert _point
    function = pickle.loads(packed.read_bytes())
    with warnings.catch_warnings(record=True) as caught:
        report = _point.report = function.run(values)
    if isinstance(error := report.error, Exception):
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)[1:]))
        report.error = function.pack_error(error)
    for warning in caught[:_MOST_WARNINGS]:  # each under a class that the caller surely has
        kinds = warning.category.__mro__
        kind = next(x for x in kinds if x.__module__ in ("builtins", "fjlab.checks"))
        report.warnings.append((kind, str(warning.message)))


def finish() -> PointReport:
    global _point
    point, _point = _point, None
    assert point
    point.clear_up()
    report = point.report
    report.read = {name: x for name, x in point.read.items() if name not in point.generated}
    report.sought, report.packages = point.sought, installed_packages()
    return report


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _point and isinstance(arguments[0], str):
        _point.opening(arguments[0], writing=bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)))


class _RunningPoint:
    """A point that runs in `folder`, or in the snapshot of it at `root`, which has `files`."""

    def __init__(
        self, folder: str, root: Path | None, files: Collection[str], path: list[str], seed: str
    ) -> None:
        self._folder, self._root, self._files = folder, root, files
        self.report = PointReport(PointResult("ok"))
        self.read: dict[str, bytes] = {}
        self.generated: set[str] = set()
        self.sought: set[str] = set()
        self._environment, self._path = dict(os.environ), sys.path[:]
        self._settings = ExitStack()
        self._settings.enter_context(warnings.catch_warnings())
        self._numpy = np.geterr(), np.get_printoptions()
        os.chdir(inside(root, folder) if root else folder)
        here = sys.path.index("") + 1 if "" in sys.path else 0
        sys.path[here:here] = [place for place in path if place not in sys.path]
        if root:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            self._settings.callback(sys.meta_path.remove, self)
        importlib.invalidate_caches()
        random.seed(seed)
        np.random.seed(random.getrandbits(32))  # noqa: NPY002
        notebook_results[:] = [self.report.result.results]

    def opening(self, path: str, *, writing: bool) -> None:
        """Note the user's code as it is read, whether by import, %run or any other way."""
        if path.endswith(".pyc") and not writing:
            # Python would trust its cache after an edit that kept the size, within a second.
            with suppress(ValueError):  # no cache, but a module without a source
                if is_own(importlib.util.source_from_cache(path)):
                    raise FileNotFoundError(path)
        own_code = path.endswith(CODE_SUFFIXES) and is_own(path)
        round_snapshot = self._root and not self._in_snapshot(path)
        if not (own_code or (round_snapshot and self._name(path) in self._files)):
            return
        name = self._name(path)
        if writing:  # as %%writefile does; what a point makes for itself is no input
            self.generated.update({name} - self.read.keys())
            return
        try:
            # Named in bytes, which _audit lets by.
            with open(os.fsencode(path), "rb") as file:  # noqa: PTH123
                self.read[name] = file.read()
        except OSError:
            self.sought.update([name] if self._root else [])

    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        """Look in the snapshot first, and note where a module was not, for the sweep to send."""
        if path is not None or not self._root:
            return None
        own = {place: os.path.abspath(place) for place in sys.path if is_own(place)}  # noqa: PTH100
        self.sought.update(self._name(f"{place}/{name}") for place in own.values())
        for place, whole in own.items():
            own[place] = whole if self._in_snapshot(whole) else str(inside(self._root, whole))
        spec = PathFinder.find_spec(name, [own.get(place, place) for place in sys.path])
        if spec and spec.origin and not is_own(spec.origin):
            self.sought.difference_update(self._name(f"{x}/{name}") for x in own.values())
        return spec

    def clear_up(self) -> None:
        """Undo what the user's code did to the kernel. Libraries stay imported."""
        shell = InteractiveShell.instance()
        shell.reset()
        new = {name: sys.modules[name] for name in sys.modules.keys() - _kept_modules}
        own = {name for name, module in new.items() if is_own_module(module)}
        for name in own:
            del sys.modules[name]
        _kept_modules.update(new.keys() - own)
        if extensions := shell.extension_manager:
            extensions.loaded -= own
        sys.path[:] = self._path
        os.chdir(self._folder if self._root is None else self._root.parent)
        os.environ.clear()
        os.environ.update(self._environment)
        np.seterr(**self._numpy[0])
        np.set_printoptions(**self._numpy[1])
        _reset_matplotlib()
        if pandas := sys.modules.get("pandas"):
            warnings.simplefilter("ignore")  # of options that are on their way out
            pandas.reset_option("^display")
        self._settings.close()
        if not gc.get_freeze_count():
            # What survives the first point is the imported libraries. Searching them for garbage
            # after every point would cost more than a light point does.
            gc.collect()
            gc.freeze()

    def _in_snapshot(self, path: str) -> bool:
        return Path(os.path.abspath(path)).is_relative_to(self._root or "")  # noqa: PTH100

    def _name(self, path: str) -> str:
        if self._root and self._in_snapshot(path):
            return name_from(inside(self._root, self._folder), path)
        return name_from(self._folder, path)


def _reset_matplotlib() -> None:
    if matplotlib := sys.modules.get("matplotlib"):
        matplotlib.rc_file_defaults()
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
        with suppress(KeyError, ImportError):
            if pyplot.get_backend() not in ("inline", backend := os.environ["MPLBACKEND"]):
                pyplot.switch_backend(backend)
