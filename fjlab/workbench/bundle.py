"""The notebooks and params files that come with fjlab."""

import filecmp
import shutil
from pathlib import Path

_FOLDERS = ("notebooks", "params")
REPORT_MARKER = ".fjlab-report"


def bundle() -> Path:
    """The folder that holds them: inside an installed package, or the top of a checkout."""
    package = Path(__file__).parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent


def is_bundled(notebook: Path) -> bool:
    """Whether it is one of fjlab's notebooks, or an unchanged copy."""
    ours = bundle() / "notebooks" / notebook.name
    return ours.is_file() and filecmp.cmp(ours, notebook, shallow=False)


def copy_bundle(target: Path) -> int:
    """Copy what `target` lacks, and count it. If any file there differs, nothing is written."""
    if (target / REPORT_MARKER).exists():
        raise ValueError(
            f"{target} holds a report, and the next one would write over your notebooks there; "
            "choose another folder"
        )
    source = bundle()
    files = [
        path.relative_to(source)
        for folder in _FOLDERS
        for path in sorted((source / folder).rglob("*"))
        if path.is_file()
    ]
    files = [f for f in files if not any(p[0] == "." or p == "__pycache__" for p in f.parts)]
    missing = [file for file in files if not (target / file).exists()]
    for file in files:
        if file not in missing and not filecmp.cmp(source / file, target / file, shallow=False):
            raise ValueError(
                f"{target / file} already exists and differs, so nothing was copied; "
                "choose another folder"
            )
    for file in missing:
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / file, target / file)
    return len(missing)
