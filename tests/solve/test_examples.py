import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("three_nodes", 6), ("global_edge", 30), ("global_node", 30), ("optimal_control", 35.574999)],
)
def test_the_papers_examples_print_their_optima(name, optimum, capfd):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    status, objective = capfd.readouterr().out.splitlines()[0].split(": ")
    assert status == "optimal"
    assert float(objective) == pytest.approx(optimum, abs=2e-6)
