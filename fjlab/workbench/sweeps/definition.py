"""A notebook sweep, with everything about it checked before anything runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from fjlab.checks import flag, positive
from fjlab.workbench.sweeps.grid import RANGE_KEYS, Grid, Point, check_names, make_grid, plain
from fjlab.workbench.sweeps.params import read_params
from fjlab.workbench.sweeps.template import Template, read_template

MAX_FILE_BYTES = 100 * 2**20


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides a point's values, since it may share no disk with us."""

    template: Template
    files: dict[str, bytes]
    timeout: float | None
    fresh_kernel: bool


@dataclass(frozen=True)
class Definition:
    job: Job
    grid: Grid
    folder: Path  # the notebook's

    def values(self, point: Point) -> Point:
        """The parameters that the notebook is given at `point`."""
        seed = {"seed": self.grid.point_seed(point)} if self.grid.seeded else {}
        return self.grid.fixed | point | seed

    def source(self) -> dict[str, str]:
        """The dataset's record of what was swept."""
        files = {name: hashlib.sha256(data).hexdigest() for name, data in self.job.files.items()}
        return {
            "notebook": self.job.template.name,
            "notebook_sha256": self.job.template.sha256,
            "files": json.dumps(files, sort_keys=True),
        }


def define(path: Path, **given: Any) -> Definition:
    """The sweep in a params file or of a notebook. Settings that are given replace the file's."""
    given = {key: value for key, value in given.items() if value is not None}
    if path.suffix.lower() == ".ipynb":
        if "grid" not in given:
            raise ValueError(f"{path} is a notebook: give a grid, or a params file that names it")
        return _define(path, **given)
    settings = read_params(path)
    if isinstance(settings.get("fixed"), dict) and isinstance(given.get("fixed"), Mapping):
        given["fixed"] = settings["fixed"] | dict(given["fixed"])
    try:
        return _define(**settings | given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _define(
    notebook: Path,
    grid: object,
    fixed: object = None,
    seed: object = None,
    files: object = None,
    timeout: object = None,
    fresh_kernel: object = None,
) -> Definition:
    if not notebook.is_file():
        raise ValueError(f"there is no notebook at {notebook}")
    template = read_template(notebook)
    for name, axis in grid.items() if isinstance(grid, Mapping) else ():
        if isinstance(axis, Mapping):  # labels would hide a change of value from a resumed sweep
            check_names(axis, RANGE_KEYS, what="key", of=f"the range of {name!r}")
    checked, axes = make_grid(grid, fixed, seed, takes_seed="seed" in template.parameters)
    constants = fixed if isinstance(fixed, Mapping) else {}
    check_names([*constants, *axes], template.parameters, what="parameter", of=template.name)
    for name, values in (axes | {name: [x] for name, x in constants.items()}).items():
        for value in values:
            try:
                template.check_value(name, plain(value))
            except TypeError as error:
                raise ValueError(
                    f"{name!r}: {error}; a notebook takes numbers, text, true, false, null, and "
                    "lists and dicts of them"
                ) from None
    folder = notebook.parent.resolve()
    job = Job(
        template,
        _read_files(folder, [] if files is None else files),
        timeout=None if timeout is None else positive("timeout", timeout),
        fresh_kernel=fresh_kernel is not None and flag("fresh_kernel", fresh_kernel),
    )
    return Definition(job, checked, folder)


def _read_files(folder: Path, names: object) -> dict[str, bytes]:
    if not isinstance(names, list | tuple) or not all(isinstance(x, str | Path) for x in names):
        raise ValueError(f"files must be a list of paths, not {names!r}")
    paths = [PurePosixPath(str(name).replace("\\", "/")) for name in names]
    for path in paths:
        if path.is_absolute() or ".." in path.parts or Path(path).drive:
            raise ValueError(
                f"files must lie in the notebook's folder or below it; {path} does not"
            )
        if not (folder / path).is_file():
            raise ValueError(f"files names {path}, but there is no such file in {folder}")
    if (size := sum((folder / path).stat().st_size for path in paths)) > MAX_FILE_BYTES:
        raise ValueError(
            f"files come to {size:,} bytes, over the limit of {MAX_FILE_BYTES:,}: put large data "
            "where every worker can read it, and pass its path as a fixed parameter"
        )
    return {str(path): (folder / path).read_bytes() for path in paths}
