import math

import pytest

import fjlab as fj
from fjlab.workbench import published

ABOUT = "title: T\ncitation: C\nreasons:\n  slip: {reason: a slip, evidence: the next row}\n"
HEADER = "place,cell,printed,reason,recorded\n"


@pytest.fixture
def ledger(tmp_path):
    (tmp_path / "paper.yaml").write_text(ABOUT)
    (tmp_path / "printed.csv").write_text(f"{HEADER}Table 1,a,2.50,,\nTable 1,b,7.0,slip,9.123\n")
    return fj.Ledger("mine", folder=tmp_path)


def test_a_match_and_a_recorded_difference_pass(ledger, capsys):
    ledger.check(place="Table 1", cell="a", computed=2.51)
    ledger.check(place="Table 1", cell="b", computed=9.1234)
    ledger.close()
    assert "1 match, 1 differ" in capsys.readouterr().out
    assert ledger.table("Table 1").values.tolist() == [
        ["2.50", "2.510", "matches"],
        ["7.0", "9.12", "differs"],
    ]


@pytest.mark.parametrize(
    ("cell", "given", "message"),
    [
        ("a", {"computed": 2.5101}, "a: printed 2.50, computed 2.5101: the difference is unexpl"),
        ("a", {"computed": math.nan}, "unexplained"),
        ("a", {"computed": math.inf}, "unexplained"),
        ("b", {"computed": 9.125}, "has changed"),
        ("b", {"computed": 7.0}, "now matches"),
        ("a", {"computed": 2.5, "as_printed": 3}, "printed formula gives 3"),
        (
            "a",
            {"computed": 2.5, "simulated": fj.Estimate(2, 1.9, 2.1, "simulation", "confidence")},
            "simulation disagrees",
        ),
        ("a", {"computed": 2.5}, "b: never checked"),
    ],
)
def test_anything_else_fails_and_is_named(ledger, cell, given, message):
    ledger.check(place="Table 1", cell=cell, **given)
    with pytest.raises(AssertionError, match=message):
        ledger.close()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("T,a,1,,\nT,a,2,,\n", "line 3: T, a is listed twice"),
        ("T,a,one,,\n", "not a number"),
        ("T,a,1,whim,2\n", "needs a reason"),
        ("T,a,1,slip,\n", "needs a reason"),
    ],
)
def test_a_bad_table_names_its_line(tmp_path, rows, message):
    (tmp_path / "paper.yaml").write_text(ABOUT)
    (tmp_path / "printed.csv").write_text(HEADER + rows)
    with pytest.raises(ValueError, match=message):
        fj.Ledger("mine", folder=tmp_path)


def test_every_paper_has_a_notebook_and_errata(root):
    assert len(published.paper_names()) == 5
    for name in published.paper_names():
        assert published.read_paper(published.PAPERS / name).cells
        assert (root / "notebooks" / f"{name}.ipynb").exists()
        assert (root / "docs" / "errata" / f"{name}.md").exists()
