import runpy
from pathlib import Path

import pytest

from workbench import optimize


def test_the_example_prints_the_optimum_of_the_whole(capfd):
    path = Path(__file__).parents[3] / "examples" / "capacity_expansion.py"
    names = runpy.run_path(str(path), run_name="__main__")
    status, objective = capfd.readouterr().out.splitlines()[0].split(": ")
    assert status == "optimal"
    assert float(objective) == pytest.approx(optimize(names["graph"]).objective, rel=1e-7)
