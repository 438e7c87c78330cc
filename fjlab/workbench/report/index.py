"""index.html, agreement.csv and a page for each notebook."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from fjlab import __version__
from fjlab.workbench.atomic import write_atomically
from fjlab.workbench.notebook_files import read_notebook
from fjlab.workbench.report.notebook_page import HIGHLIGHTING, notebook_html
from fjlab.workbench.report.sweep import SweepSection

_TEXT = ("paper", "place", "cell", "status", "reason", "evidence")
_COLUMNS = (
    *("paper", "place", "cell", "printed", "computed", "status"),
    *("simulated", "simulated_lower", "simulated_upper", "reason", "evidence"),
)
_PAGES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)


@dataclass(frozen=True)
class Outcome:
    """How one notebook's run ended, and its ledger if it keeps one."""

    name: str
    seconds: float
    error: str
    title: str = ""
    citation: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)

    @property
    def counts(self) -> Counter[str]:
        return Counter(row["status"] for row in self.rows)

    @property
    def differences(self) -> dict[tuple[str, str], list[dict[str, Any]]]:
        """The cells that do not match, by their reason and evidence."""
        groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for row in self.rows:
            if row["status"] != "matches":
                groups.setdefault((row["reason"], row["evidence"]), []).append(row)
        return groups

    def __str__(self) -> str:
        tally = f"{self.counts['matches']} match, {self.counts['differs']} differ"
        verdict = "FAILED" if self.error else tally if self.rows else "ran"
        return f"{self.name}: {verdict} ({self.seconds:.0f} s)"


def write_report(outcomes: Sequence[Outcome], sweep: SweepSection | None, out: Path) -> None:
    ran = [o.name for o in outcomes if (out / "notebooks" / f"{o.name}.ipynb").exists()]
    for name in ran:
        body = notebook_html(read_notebook(out / "notebooks" / f"{name}.ipynb"), ran)
        page = _PAGES.get_template("notebook.html").render(
            name=name, body=body, highlighting=HIGHLIGHTING
        )
        write_atomically(out / "notebooks" / f"{name}.html", page.encode())
    write_atomically(out / "agreement.csv", _agreement(outcomes).encode())
    index = _PAGES.get_template("index.html").render(
        outcomes=outcomes, ran=ran, sweep=sweep, version=__version__
    )
    write_atomically(out / "index.html", index.encode())


def _agreement(outcomes: Sequence[Outcome]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in (row for outcome in outcomes for row in outcome.rows):
        # A spreadsheet would run text that starts like a formula.
        risky = [key for key in _TEXT if row[key].lstrip().startswith(("=", "+", "-", "@"))]
        writer.writerow(row | {key: f"'{row[key]}" for key in risky})
    return text.getvalue()
