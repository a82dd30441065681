"""A run that starts from the state of an earlier one."""

import numpy as np
import pytest

from tests.ingest.gas.networks import EXAMPLES, MATGAS, SERIES, line, quiet, write
from workbench import InputError, Workbench, optimize, read
from workbench.ingest.gas import build_gas, gas_results, read_gas

pytestmark = quiet
VALLEY = EXAMPLES / "valley"


def before_the_first_step(result, seconds):
    """The line-pack and the inventory that the flows of the first period lead back to."""
    assert result.status == "optimal", result
    tables = gas_results(result)
    first, cavern = tables["total"].iloc[0], tables["storage"].iloc[0]
    gain = first["injection_kg_s"] + first["from_storage_kg_s"] - first["delivered_kg_s"]
    return [
        first["linepack_kg"] - seconds * gain,
        cavern["inventory_kg"] + seconds * cavern["withdrawal_kg_s"],
    ]


@pytest.mark.parametrize("model", ["paper", "operations"])
def test_no_gas_is_lost_between_two_runs(model):
    first = optimize(read(VALLEY, series=EXAMPLES / "valley-cold-day.csv", model=model, nt=4))
    tables = gas_results(first)
    states = np.column_stack([tables["total"]["linepack_kg"], tables["storage"]["inventory_kg"]])
    assert np.ptp(states, axis=0).min() > 1e3
    for hour, expected in ((None, states[3]), (12, states[1]), (15, states[1:3].mean(axis=0))):
        second = optimize(read(VALLEY, model=model, nt=3, initial=first, initial_hour=hour))
        assert before_the_first_step(second, 28800) == pytest.approx(expected, rel=1e-4)
    again = read(VALLEY, model=model, nt=1, nx=5, initial=second, initial_hour=0, end="free")
    assert before_the_first_step(optimize(again), 86400) == pytest.approx(expected, rel=1e-4)


def test_two_halves_of_a_day_make_the_whole_day(tmp_path):
    trio = write(tmp_path, "trio.m", MATGAS.replace("1 1.5 4e6", "1 1 4e6"))
    day = write(tmp_path, "day.csv", SERIES.replace("40.5", "20").replace("64.5", "40"))
    late = write(
        tmp_path, "late.csv", day.read_text().replace("2024-03-01T00:00", "2024-03-03T00:00")
    )
    whole = optimize(read(trio, series=day, model="operations", nt=8, end="free"))
    with Workbench(tmp_path / "store") as store:
        options = {"model": "operations", "nt": 4, "hours": 12, "initial": whole}
        model = store.save(read(trio, series=late, **options))
        half = optimize(store.load(model))
    expected = whole.value("pipe.pressure")[:, 4:]
    np.testing.assert_allclose(half.value("pipe.pressure"), expected, rtol=1e-6)
    assert "at its hour 12." in " ".join(half.graph.assumptions())
    late.write_text(SERIES.replace("2024", "2025"))
    with pytest.raises(InputError, match="covers 24 h from 2024-03-01T00:00:00, and the new"):
        read(trio, series=late, initial=whole)


def test_a_pipe_that_returns_to_service_starts_from_its_junctions():
    tables = read_gas(VALLEY)
    tables["pipe"].loc[4, "status"] = 0
    graph = read(VALLEY, nt=2, end="free", initial=optimize(build_gas(tables, nt=1)))
    assert any(s.startswith("Pipe north-loop: not in the earlier") for s in graph.assumptions())
    assert optimize(graph).status == "optimal"


def test_a_coupled_model_hands_the_state_to_its_gas_network():
    files = [VALLEY, EXAMPLES / "valley-power.m", EXAMPLES / "valley-link.json"]
    first = optimize(read(files, "dc", nt=2))
    second = optimize(read(files, "dc", nt=2, initial=first, initial_hour=12))
    expected = gas_results(first)["total"]["linepack_kg"][0]
    assert before_the_first_step(second, 43200)[0] == pytest.approx(expected)


def test_what_gives_no_state_is_refused():
    good = optimize(read(VALLEY, nt=1))
    for settings, message in (
        ({"initial": "7"}, "Give an earlier result or run"),
        ({"initial": good, "initial_hour": 25}, "from 0 to 24"),
        ({"initial_hour": 2}, "the earlier run as initial"),
        ({"initial": good, "end": "periodic"}, "cannot start from initial"),
        ({"initial": optimize(read(VALLEY, nt=1), max_iterations=1)}, "ended as iteration_limit"),
        ({"initial": optimize(build_gas(line(5), nt=1))}, "no state for pipe coast"),
    ):
        with pytest.raises(InputError, match=message):
            read(VALLEY, **settings)
