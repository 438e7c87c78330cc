"""Sets a notebook's own numbers against a paper's printed ones."""

import json
import math
import os
import time
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Any, SupportsFloat

import pandas as pd

from fjlab import checks
from fjlab.results import Estimate
from fjlab.workbench import published
from fjlab.workbench.published import within_last_digit

# `fjlab reproduce` names a folder in this variable, and each ledger keeps a file there.
ROWS_VARIABLE = "FJLAB_LEDGER"


class Ledger:
    """One paper's printed numbers, to be checked one by one and then closed.

    A cell `matches` if the computed value is within one unit of the last printed digit. Otherwise
    it `differs`, and must have a recorded reason and the value recorded with it.

    paper: one of fjlab's, such as "towsley_yu", or any name if `folder` is given.
    folder: where your own paper's printed.csv and paper.yaml are.
    """

    def __init__(self, paper: str, *, folder: str | Path | None = None) -> None:
        if folder is None:
            folder = published.PAPERS / checks.choice("paper", paper, published.paper_names())
        self.paper = paper
        self._source = published.read_paper(Path(folder))
        self._rows: dict[tuple[str, str], dict[str, Any]] = {}
        self._problems: dict[tuple[str, str], str] = {}
        self._file = f"{time.time_ns()}-{id(self)}.json"
        self._export(closed=False)

    def _export(self, closed: bool) -> None:
        if folder := os.environ.get(ROWS_VARIABLE):
            about = {"title": self._source.title, "citation": self._source.citation}
            content = {**about, "closed": closed, "rows": list(self._rows.values())}
            Path(folder, self._file).write_text(json.dumps(content), encoding="utf-8")

    def __contains__(self, place_and_cell: tuple[str, str]) -> bool:
        return place_and_cell in self._source.cells

    def _entry(self, place: str, cell: str) -> published.Printed:
        if (place, cell) not in self:
            checks.choice("place", place, dict.fromkeys(p for p, _ in self._source.cells))
            near = checks.suggestion(cell, [c for p, c in self._source.cells if p == place])
            raise ValueError(f"{place} has no printed cell {cell!r}{near}")
        return self._source.cells[place, cell]

    def printed(self, *, place: str, cell: str) -> float:
        """The number that the paper prints there."""
        return float(self._entry(place, cell).printed)

    def check(
        self,
        *,
        place: str,
        cell: str,
        computed: SupportsFloat,
        simulated: Estimate | None = None,
        as_printed: SupportsFloat | None = None,
    ) -> None:
        """Enter our value for one cell. Whatever is wrong with it is raised by `close`.

        simulated: the third witness, which must agree with `computed`.
        as_printed: where the paper prints a formula, that formula's value just as it stands,
            which must be the number stored for it.
        """
        entry, value = self._entry(place, cell), float(computed)
        matches = within_last_digit(value, entry.printed)
        problem = ""
        if as_printed is not None and not within_last_digit(float(as_printed), entry.printed):
            problem = f"the printed formula gives {float(as_printed):.8g}, not the stored value"
        elif simulated is not None and not simulated.agrees_with(computed):
            problem = f"simulation disagrees, with {simulated}"
        elif matches and entry.reason:
            problem = "it is recorded as differing, but now matches"
        elif not matches and not entry.reason:
            problem = "the difference is unexplained"
        elif not matches and not within_last_digit(value, entry.recorded):
            problem = f"the recorded difference has changed from {entry.recorded}"
        self._problems[place, cell] = problem and (
            f"{place}, {cell}: printed {entry.printed}, computed {value:.8g}: {problem}"
        )
        self._rows[place, cell] = {
            "paper": self.paper,
            "place": place,
            "cell": cell,
            "printed": entry.printed,
            "computed": value,
            "status": "unexplained" if problem else "matches" if matches else "differs",
            "simulated": None if simulated is None else simulated.value,
            "simulated_lower": None if simulated is None else simulated.lower,
            "simulated_upper": None if simulated is None else simulated.upper,
            "reason": problem or entry.reason,
            "evidence": "" if problem else entry.evidence,
        }

    def table(self, place: str | None = None, *, status: str | None = None) -> pd.DataFrame:
        """The cells checked so far, as text to read: all, or those of one place or status."""
        if place is not None:
            checks.choice("place", place, dict.fromkeys(p for p, _ in self._source.cells))
        if status is not None:
            checks.choice("status", status, ["matches", "differs", "unexplained"])
        shown = [
            (row["place"], row["cell"], row["printed"], *_beside(row), row["status"])
            for row in self._rows.values()
            if place in (None, row["place"]) and status in (None, row["status"])
        ]
        columns = ["place", "cell", "printed", "computed", "simulated", "status"]
        table = pd.DataFrame(shown, columns=columns).set_index(["place", "cell"])
        if not any(table["simulated"]):
            table = table.drop(columns="simulated")
        return table if place is None else table.droplevel("place")

    def close(self) -> None:
        """Print the count, and fail if any printed number is unchecked or unexplained."""
        problems = [problem for problem in self._problems.values() if problem]
        problems += [
            f"{place}, {cell}: never checked"
            for place, cell in self._source.cells
            if (place, cell) not in self._rows
        ]
        self._export(closed=True)
        if problems:
            listed = "\n".join(problems[:20] + ["and more"] * (len(problems) > 20))
            raise AssertionError(f"{self.paper} does not agree with its ledger:\n{listed}")
        print(self)

    def __repr__(self) -> str:
        count = Counter(row["status"] for row in self._rows.values())
        count["unchecked"] = len(self._source.cells) - len(self._rows)
        rest = "".join(
            f", {count[key]} {key}" for key in ("unexplained", "unchecked") if count[key]
        )
        return (
            f"{self.paper}: {len(self._source.cells)} printed values; {count['matches']} match, "
            f"{count['differs']} differ for a recorded reason{rest}"
        )


def _beside(row: dict[str, Any]) -> tuple[str, str]:
    """Our values, to one digit more than the printed one."""
    exponent = Decimal(row["printed"]).as_tuple().exponent
    value = row["computed"]
    if not isinstance(exponent, int) or math.isinf(value) or "e" in row["printed"].lower():
        spec = ".6g"
    else:
        spec = ".0f" if exponent >= 0 and value.is_integer() else f".{max(1 - exponent, 1)}f"
    if row["simulated"] is None:
        return format(value, spec), ""
    half = (row["simulated_upper"] - row["simulated_lower"]) / 2
    digits = 1 - math.floor(math.log10(half)) if 0 < half < math.inf else 4
    rough = f".{min(max(digits, 0), 8)}f"
    return format(value, spec), f"{row['simulated']:{rough}} ± {half:{rough}}"
