"""The params files that ship with fjlab."""

from pathlib import Path

import pytest

from fjlab.workbench import cli
from fjlab.workbench.sweeps.definition import define

ROOT = Path(__file__).parents[2]
PARAMS = sorted(ROOT.glob("params/*.yaml"))


@pytest.mark.parametrize("path", PARAMS, ids=lambda path: path.name)
def test_a_shipped_file_passes_its_checks(path, capsys):
    assert cli.main(["sweep", str(path), "--check"]) == 0
    assert "point(s) of" in capsys.readouterr().out


def test_every_model_has_a_seeded_sweep():
    models = {path.parent.name for path in ROOT.glob("fjlab/models/*/__init__.py")}
    for model in models:
        definition = define(ROOT / "params" / f"{model}.yaml")
        assert definition.job.template.name == f"{model}.ipynb"
        assert definition.grid.seeded
    parameters = define(ROOT / "params/fork_join.yaml").job.template.parameters
    assert {"servers", "load", "jobs", "seed"} <= set(parameters)
