"""Reads a paper's folder: what it printed, and the recorded reasons where that differs.

printed.csv has a row for each number: its `place` and `cell`, the text as `printed`, and, where we
compute something else, the key of a `reason` and the value `recorded` when it was explained.
paper.yaml has the `title`, the `citation`, and for each key under `reasons` a `reason` and its
`evidence`.
"""

import csv
import io
import math
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

import yaml

from fjlab.workbench.text_files import read_text

PAPERS = Path(__file__).parent / "papers"
_COLUMNS = ("place", "cell", "printed", "reason", "recorded")


@dataclass(frozen=True)
class Printed:
    printed: str
    reason: str
    evidence: str
    recorded: str


@dataclass(frozen=True)
class Paper:
    title: str
    citation: str
    cells: dict[tuple[str, str], Printed]


def paper_names() -> list[str]:
    return sorted(path.parent.name for path in PAPERS.glob("*/printed.csv"))


def within_last_digit(value: float, text: str) -> bool:
    """Whether `value` is within one unit of the last digit of the number written as `text`."""
    exponent = Decimal(text).as_tuple().exponent
    if not isinstance(exponent, int) or math.isinf(value):
        return value == float(text)
    return abs(value - float(text)) <= 10.0**exponent * (1 + 1e-9)


def _is_number(text: str) -> bool:
    try:
        return not Decimal(text).is_nan()
    except InvalidOperation:
        return False


def read_paper(folder: Path) -> Paper:
    about = yaml.safe_load(read_text(folder / "paper.yaml"))
    if not isinstance(about, dict) or not {"title", "citation"} <= about.keys():
        raise ValueError(f"{folder / 'paper.yaml'} needs a title and a citation")
    reasons = about.get("reasons") or {}
    for key, entry in reasons.items():
        if not isinstance(entry, dict) or not (entry.get("reason") and entry.get("evidence")):
            raise ValueError(f"{folder / 'paper.yaml'}: {key} needs a reason and its evidence")
    rows = csv.DictReader(io.StringIO(read_text(folder / "printed.csv")), restval="")
    if not set(_COLUMNS) <= set(rows.fieldnames or ()):
        raise ValueError(f"{folder / 'printed.csv'} needs the columns {', '.join(_COLUMNS)}")
    cells = {}
    for row in rows:
        place, cell, printed, key, recorded = (row[column].strip() for column in _COLUMNS)
        where = f"{folder / 'printed.csv'}, line {rows.line_num}"
        if (place, cell) in cells:
            raise ValueError(f"{where}: {place}, {cell} is listed twice")
        if not _is_number(printed):
            raise ValueError(f"{where}: the printed value {printed!r} is not a number")
        if (key or recorded) and not (key in reasons and _is_number(recorded)):
            raise ValueError(f"{where}: a difference needs a reason from paper.yaml, and a number")
        why = {part: " ".join(str(text).split()) for part, text in reasons.get(key, {}).items()}
        cells[place, cell] = Printed(
            printed, why.get("reason", ""), why.get("evidence", ""), recorded
        )
    return Paper(str(about["title"]), " ".join(str(about["citation"]).split()), cells)
