"""A sweep's results on disk: the dataset, and beside it a journal of the points that it lacks.

A point goes to the journal, and to the disk, as it finishes. It leaves the journal only after a
dataset that holds it has been renamed into place. So whenever we die, every finished point is in
one or the other.
"""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import filelock
import xarray as xr

from fjlab.workbench.atomic import write_atomically
from fjlab.workbench.notebook_files import write_notebook
from fjlab.workbench.sweeps.dataset import (
    FORMAT_VERSION,
    Outcome,
    Packages,
    Report,
    from_dataset,
    to_dataset,
)
from fjlab.workbench.sweeps.definition import Definition
from fjlab.workbench.sweeps.grid import Grid, Point, canonical
from fjlab.workbench.sweeps.recording import from_json, to_json

Header = dict[str, Any]
_PENDING = Outcome("pending")


class Store:
    """The points saved for `out`, which no other sweep may touch until this is closed."""

    def __init__(self, out: Path, definition: Definition, *, replace: bool) -> None:
        self._out = out.resolve()
        if self._out.is_dir():
            raise ValueError(f"{out} is a folder: name the file to write, such as sweep.nc")
        self._name, self._replace = str(out), replace
        self._grid, self._source = definition.grid, definition.source()
        self._header = _header(self._grid, self._source)
        self._folder = self._out.with_name(self._out.name + ".sweep")
        self._journal = self._folder / "points.jsonl"
        self._outcomes: dict[str, Outcome] = {}
        self._journalled: set[str] = set()
        self._appendable = False
        self.packages: Packages = {}

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._lock = filelock.FileLock(self._folder / "lock")  # the system frees it if we die
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise OSError(
                f"another sweep is writing {self._name}: wait for it, or choose another output"
            ) from None
        try:
            for partial in self._folder.glob(".*.partial"):  # from a write that was killed
                partial.unlink()
            self._load_dataset()
            self._load_journal()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def outcome(self, point: Point) -> Outcome:
        return self._outcomes.get(self._grid.key(point), _PENDING)

    def failed_notebook(self, point: Point) -> Path:
        """Where a point's executed notebook is kept while it has failed."""
        words = re.sub(r"[^\w.=,+-]+", "_", canonical(point).replace('"', ""), flags=re.ASCII)
        digest = hashlib.sha256(self._grid.key(point).encode()).hexdigest()[:8]
        return self._folder / "failed" / f"{words.replace(',', '').strip('_')[:80]}-{digest}.ipynb"

    def add(self, point: Point, report: Report) -> None:
        """Save one point, before returning."""
        key = self._grid.key(point)
        self._outcomes[key] = report.outcome
        self._note_packages(report.packages)
        self._append([key])
        if report.outcome.finished or report.notebook is None:
            self.failed_notebook(point).unlink(missing_ok=True)
        else:
            write_notebook(report.notebook, self.failed_notebook(point))

    def save(self) -> xr.Dataset:
        """Write the dataset. Points outside today's grid move to the journal, for a later one."""
        keys = [self._grid.key(point) for point in self._grid.points()]
        outcomes = (self._outcomes.get(key, _PENDING) for key in keys)
        dataset = to_dataset(self._grid, outcomes, packages=self.packages, source=self._source)
        # In memory, because HDF5 does not survive a full disk as cleanly as a plain write does.
        content = io.BytesIO()
        dataset.to_netcdf(content, engine="h5netcdf")
        outside = {key for key in self._outcomes.keys() - keys if self._outcomes[key].finished}
        if outside - self._journalled:
            self._append(outside - self._journalled)
        write_atomically(self._out, content.getbuffer(), scratch=self._folder)
        self._rewrite_journal(outside)
        return dataset

    def _append(self, keys: Iterable[str]) -> None:
        if not self._appendable:  # it may be missing, stale, or end in half a line
            self._rewrite_journal(self._journalled)
        self._appendable = False
        try:
            with self._journal.open("ab") as file:
                file.write(self._lines(keys))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno, f"cannot write {self._journal}: {error.strerror}") from error
        self._journalled.update(keys)
        self._appendable = True

    def _rewrite_journal(self, keys: set[str]) -> None:
        header = json.dumps(self._header).encode() + b"\n"
        write_atomically(self._journal, header + self._lines(keys))
        self._journalled, self._appendable = keys, True

    def _lines(self, keys: Iterable[str]) -> bytes:
        entries = (
            {
                "values": json.loads(key),
                "status": self._outcomes[key].status,
                "message": self._outcomes[key].message,
                "results": self._outcomes[key].results,
                "packages": self.packages,
            }
            for key in keys
        )
        return "".join(json.dumps(entry, default=to_json) + "\n" for entry in entries).encode()

    def _load_dataset(self) -> None:
        if not self._out.exists() or self._out.stat().st_size == 0:
            return
        refusal = f"{self._name} exists and is not an intact notebook sweep: move it away"
        try:
            dataset = xr.load_dataset(io.BytesIO(self._out.read_bytes()), engine="h5netcdf")
            version = dataset.attrs["format_version"]
        except Exception as error:  # HDF5 meets damage with errors of many types
            raise ValueError(f"{refusal}, or choose another output") from error
        _check_version(self._name, version)
        try:
            grid, outcomes = from_dataset(dataset)
            saved = dict(zip(map(grid.key, grid.points()), outcomes, strict=True))
            header, packages = _header(grid, dataset.attrs), json.loads(dataset.attrs["packages"])
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise ValueError(f"{refusal}, or choose another output") from error
        if self._accept(self._name, header, saved):
            self._note_packages(packages)

    def _load_journal(self) -> None:
        if not self._journal.exists():
            return
        saved, packages = {}, []
        with self._journal.open("rb") as file:
            try:
                header = json.loads(file.readline())
                _ = header["format_version"]
            except (ValueError, KeyError, TypeError):
                raise ValueError(f"{self._journal} is damaged: delete it to go on") from None
            _check_version(str(self._journal), header["format_version"])
            for line in file:
                try:
                    entry = json.loads(line)
                    outcome = Outcome(
                        entry["status"], entry["message"], from_json(entry["results"])
                    )
                    saved[canonical(entry["values"])] = outcome
                    if entry["packages"] not in packages:
                        packages.append(entry["packages"])
                except (ValueError, KeyError, TypeError):
                    continue  # a line that a crash cut short; its point runs again
        if self._accept(str(self._folder), header, saved):
            self._journalled = set(saved)
            for versions in packages:
                self._note_packages(versions)

    def _accept(self, where: str, header: Header, saved: dict[str, Outcome]) -> bool:
        """Take up saved points if they are this sweep's. Others go only with the user's leave."""
        change = _change(header, self._header)
        finished = sum(outcome.finished for outcome in saved.values())
        if not change:
            self._outcomes |= saved
        elif finished and not self._replace:
            raise ValueError(
                f"{change} since the {finished:,} point(s) in {where} were run: choose another "
                "output, or discard them with --replace (in Python, replace=True)"
            )
        return not change and finished > 0

    def _note_packages(self, packages: Packages) -> None:
        for name, versions in packages.items():
            self.packages[name] = sorted({*self.packages.get(name, ()), *versions})


def _header(grid: Grid, source: Any) -> Header:
    """What results depend on, besides their own swept values."""
    return {
        "format_version": FORMAT_VERSION,
        "notebook_sha256": source["notebook_sha256"],
        "files": json.loads(source["files"]),
        "seed": grid.seed,
        "fixed": grid.fixed,
        "axes": list(grid.axes),
    }


def _change(old: Header, new: Header) -> str:
    """The first reason why results under one header do not stand under the other, if any."""
    if old["notebook_sha256"] != new["notebook_sha256"]:
        return "the notebook's code has changed"
    for name in old["files"] | new["files"]:
        if old["files"].get(name) != new["files"].get(name):
            return f"the file {name} has changed"
    if old["seed"] != new["seed"]:
        return f"the seed has changed from {old['seed']} to {new['seed']}"
    before, after = ({*header["fixed"], *header["axes"]} for header in (old, new))
    if names := sorted(before ^ after):
        return f"the parameter {names[0]!r} has been {'added' if names[0] in after else 'removed'}"
    for name, value in new["fixed"].items():
        if canonical(was := old["fixed"].get(name, value)) != canonical(value):
            return f"the fixed parameter {name!r} has changed from {was!r} to {value!r}"
    return ""


def _check_version(where: str, version: object) -> None:
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{where} has format version {version}, but this fjlab reads {FORMAT_VERSION}: "
            "upgrade fjlab, or choose another output"
        )
