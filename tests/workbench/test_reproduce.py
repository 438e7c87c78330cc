"""`fjlab reproduce` and `fjlab init`, with real kernels."""

import base64
import csv
import json
import shutil
from pathlib import Path

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from fjlab.workbench import published
from fjlab.workbench.cli import main
from fjlab.workbench.ledger import ROWS_VARIABLE

OWN_PAPER = """
import fjlab as fj
ledger = fj.Ledger("mine", folder="mine")
ledger.check(place="<b>Table 1</b>", cell="=1+1", computed=-3.0)
ledger.close()
"""


def project(folder, **notebooks):
    (folder / "notebooks").mkdir(parents=True)
    for name, code in notebooks.items():
        cells = [new_markdown_cell(r"So $\rho < 1$."), new_code_cell(code)]
        nbformat.write(new_notebook(cells=cells), folder / "notebooks" / f"{name}.ipynb")
    return folder


def reproduce(source, out, *names):
    return main(["reproduce", *names, "--source", str(source), "--out", str(out)])


def agreement(out):
    with (out / "agreement.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_users_paper_is_reported_and_its_text_stays_text(tmp_path, monkeypatch):
    source = project(tmp_path / "my work", mine=OWN_PAPER)
    paper = source / "notebooks" / "mine"
    paper.mkdir()
    (paper / "printed.csv").write_text(
        "place,cell,printed,reason,recorded\n<b>Table 1</b>,=1+1,-2.0,slip,-3.00\n"
    )
    (paper / "paper.yaml").write_text(
        "title: <i>Mine</i>\ncitation: C\nreasons: {slip: {reason: '@r', evidence: e}}"
    )
    # A kernelspec of the user's must not be the one that runs.
    spec = tmp_path / "jupyter" / "kernels" / "python3"
    spec.mkdir(parents=True)
    (spec / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "x"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    before = {path: path.read_bytes() for path in source.rglob("*.*")}

    assert reproduce(source, tmp_path / "out") == 0

    assert {path: path.read_bytes() for path in source.rglob("*.*")} == before
    (row,) = agreement(tmp_path / "out")
    assert [row[key] for key in ("cell", "printed", "status", "reason")] == [
        *("'=1+1", "-2.0", "differs", "'@r")
    ]
    index = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;Mine" in index and "<b>Table" not in index


def test_failures_are_named_and_the_rest_still_run(tmp_path, capsys):
    source = project(
        tmp_path / "source",
        broken="1 / 0",
        fine="1",
        downey="'no ledger'",
        unclosed="import fjlab; fjlab.Ledger('downey')",
        asks="input()",
    )
    assert reproduce(source, tmp_path / "out") == 1
    said = capsys.readouterr()
    assert "broken: ZeroDivisionError: division by zero (cell 2)" in said.err
    assert "downey: the notebook never closed its ledger" in said.err
    assert "unclosed: the notebook never closed its ledger" in said.err
    assert "asks: StdinNotImplementedError" in said.err
    assert "fine: ran" in said.out
    assert "\r" not in said.out + said.err and "cells" not in said.err  # no progress bar in a log
    index = (tmp_path / "out/index.html").read_text("utf-8")
    assert "fine.ipynb</a> ran." in index and "passed" not in index
    assert "ZeroDivisionError" in (tmp_path / "out/notebooks/broken.html").read_text("utf-8")


def test_a_notebook_that_outlasts_the_limit_fails(tmp_path, capsys):
    source = project(tmp_path / "source", slow="import time; time.sleep(600)")
    assert reproduce(source, tmp_path / "out", "--timeout", "0.5") == 1
    assert "slow: TimeoutError: still running after 0.5 s" in capsys.readouterr().err
    for bad in ("0", "-1", "nan"):
        assert reproduce(source, tmp_path / "other", "--timeout", bad) == 2
    assert not (tmp_path / "other").exists()


def test_a_path_runs_that_file_among_its_data_and_images(tmp_path, monkeypatch, capsys):
    code = (
        "from pathlib import Path\n"
        "print(Path('../data/near.txt').read_text(), Path('../../far.txt').read_text())\n"
        "Path('../data/near.txt').write_text('spoilt')"
    )
    work = project(tmp_path / "work", towsley_yu=code)
    notebook = nbformat.read(work / "notebooks/towsley_yu.ipynb", 4)
    notebook.cells.append(new_markdown_cell("![A rack](../data/my%20rack.png)"))
    nbformat.write(notebook, work / "notebooks/towsley_yu.ipynb")
    (work / "data").mkdir()
    (work / "data/near.txt").write_text("near")
    (work / "data/my rack.png").write_bytes(b"PNG")
    (tmp_path / "far.txt").write_text("far")
    monkeypatch.chdir(work)

    assert main(["reproduce", "notebooks/towsley_yu.ipynb"]) == 0

    assert "towsley_yu: ran" in capsys.readouterr().out
    page = Path("report/notebooks/towsley_yu.html").read_text("utf-8")
    assert "near far" in page and 'src="data:image/png;base64,UE5H"' in page
    assert (work / "data/near.txt").read_text() == "near"
    assert (tmp_path / "far.txt").read_text() == "far"


def test_a_saved_figure_is_drawn_again_only_if_it_has_changed(tmp_path):
    code = (
        "import fjlab as fj\n"
        "for name in ('same', 'changed'):\n"
        "    fig, ax = fj.figure(size=(2, 2))\n"
        "    fj.save_figure(fig, name)\n"
        "_ = ax.set_title('Added later')"
    )
    assert reproduce(project(tmp_path / "work", mine=code), tmp_path / "out") == 0
    outputs = nbformat.read(tmp_path / "out/notebooks/mine.ipynb", 4).cells[1].outputs
    same, changed = (base64.b64decode(output.data["image/png"]) for output in outputs)
    assert same == (tmp_path / "out/figures/same.png").read_bytes()
    assert changed != (tmp_path / "out/figures/changed.png").read_bytes()


def test_the_report_never_goes_where_the_notebooks_are(tmp_path, capsys):
    work = project(tmp_path / "work", mine="1")
    (work / ".fjlab-report").touch()  # as if a report had been written here first
    (tmp_path / "alias").symlink_to(work)
    notebook = work / "notebooks/mine.ipynb"
    before = notebook.read_bytes()
    assert reproduce(work, work) == reproduce(work, tmp_path / "alias", "mine") == 2
    assert main(["reproduce", str(notebook), "--out", str(tmp_path / "alias")]) == 2
    assert capsys.readouterr().err.count("give another --out") == 3
    assert main(["init", str(work)]) == 2
    assert list(notebook.parent.iterdir()) == [notebook] and notebook.read_bytes() == before


@pytest.mark.parametrize("perturbed", ["model", "printed value"])
def test_the_real_notebooks_check_bites(root, tmp_path, capsys, perturbed):
    notebook = nbformat.read(root / "notebooks" / "towsley_yu.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    # The cells after the last table only draw, and take most of the time.
    last = next(i for i, cell in enumerate(code) if 'enter("Table 5"' in cell.source)
    notebook.cells = [*code[: last + 1], code[-1]]
    folder = project(tmp_path / "source") / "notebooks"
    shutil.copytree(root / "notebooks" / "support", folder / "support")
    if perturbed == "model":
        change = (
            "from fjlab.models.two_server import centralized as c\nsolve = c.solve\n"
            "c.solve = lambda fork_join, *rest: solve(1.001 * fork_join, *rest)"
        )
        notebook.cells.insert(0, new_code_cell(change))
        named = "Table 4, load=0.8 q_r=0 fork_join lower: printed 6.73"
    else:
        table = shutil.copytree(published.PAPERS / "towsley_yu", folder / "copy") / "printed.csv"
        table.write_text(table.read_text().replace(",4.093,", ",4.095,"))
        code[0].source = code[0].source.replace('("towsley_yu")', '("towsley_yu", folder="copy")')
        named = "Table 1, load=0.7 buffer=4 lower: printed 4.095"
    nbformat.write(notebook, folder / "towsley_yu.ipynb")

    assert reproduce(folder.parent, tmp_path / "out", "towsley_yu") == 1
    assert named in capsys.readouterr().err
    assert "unexplained" in {row["status"] for row in agreement(tmp_path / "out")}


def test_an_unknown_paper_is_refused_with_the_near_one(tmp_path, capsys):
    assert main(["reproduce", "towsley", "--out", str(tmp_path / "out")]) == 2
    assert "did you mean 'towsley_yu'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_nothing_of_the_users_is_written_over(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == main(["init", str(tmp_path)]) == 0
    edited, removed = tmp_path / "notebooks/towsley_yu.ipynb", tmp_path / "params/two_server.yaml"
    edited.write_text("mine")
    removed.unlink()
    assert main(["init", str(tmp_path)]) == 2
    assert main(["reproduce", "towsley_yu", "--out", str(tmp_path)]) == 2
    assert edited.read_text() == "mine" and not removed.exists()
    assert capsys.readouterr().err.count("fjlab: error") == 2


def test_only_fjlabs_own_notebooks_share_a_kernel_and_each_starts_clean(tmp_path, monkeypatch):
    code = f"""
import os, warnings, matplotlib, pandas as pd
assert "left" not in globals() and pd.get_option("display.width") == 80
assert matplotlib.rcParams["font.size"] == 10 and warnings.filters[0][2] is not SyntaxWarning
left, pd.options.display.width, matplotlib.rcParams["font.size"] = 1, 200, 30
warnings.simplefilter("error", SyntaxWarning)
print(os.getpid(), os.path.basename(os.environ[{ROWS_VARIABLE!r}]))
"""
    ours = project(tmp_path / "ours", a=code, b=code, c=code + "1 / 0", d=code, e=code)
    source = shutil.copytree(ours, tmp_path / "copy")
    with (source / "notebooks" / "e.ipynb").open("a") as file:
        file.write("\n")
    monkeypatch.setattr("fjlab.workbench.bundle.bundle", lambda: ours)
    monkeypatch.setattr("fjlab.workbench.reproduce.cores", lambda: 1)
    assert reproduce(source, tmp_path / "out") == 1
    pages = (nbformat.read(tmp_path / "out" / "notebooks" / f"{n}.ipynb", 4) for n in "abcde")
    kernels, rows = zip(*(page.cells[1].outputs[0].text.split() for page in pages), strict=True)
    assert [kernels.index(each) for each in kernels] == [0, 0, 0, 3, 4] and rows == tuple("abcde")
    for kernel in kernels:
        assert not psutil.pid_exists(int(kernel))
