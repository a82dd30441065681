"""Unmet demand for gas, each time with one planted cause."""

from dataclasses import replace

import numpy as np
import pytest

from tests.ingest.gas.networks import (
    EXAMPLES,
    arc,
    demand,
    junction,
    line,
    network,
    pipe,
    quiet,
    supply,
)
from workbench import diagnose, read
from workbench.ingest.coupling import couple, read_links
from workbench.ingest.gas import build_gas, read_gas

pytestmark = quiet


def explained(tables, **settings):
    found = diagnose(build_gas(tables, **{"nt": 1, "model": "operations", **settings}))
    assert found.status == "optimal"
    return found


@pytest.mark.parametrize("model", ["paper", "operations"])
def test_the_thin_pipe_of_three_is_named(model):
    tables = network(
        junction=[junction(32, fixed=60), *[junction(32)] * 3],
        pipe=[pipe(1, 2), pipe(3, 2, diameter=0.12), pipe(3, 4)],
        receipt=[supply(1)],
        delivery=[demand(2, 10), demand(4, 20)],
    )
    found = explained(tables, model=model)
    (short,), (cause,) = found.of_kind("unmet"), found.of_kind("bottleneck")
    assert short.message.startswith("delivery 2 is 1")
    assert (17 < short.amount < 19, short.unit) == (True, "kg/s")
    assert cause.message.startswith("pipe 2 holds gas back")
    assert cause.message in found.summary
    assert "at its lower pressure limit" in found.summary


def test_a_compressor_at_its_power_limit_is_named():
    tables = network(
        junction=[junction(fixed=40), junction(60)],
        compressor=[arc(1, 2, power_max=1e6)],
        receipt=[supply(1)],
        delivery=[demand(2, 50)],
    )
    summary = explained(tables).summary
    assert "compressor 1 holds gas back" in summary
    assert "compressor 1 is at its upper power limit" in summary


def test_too_little_supply_blames_no_pipe():
    tables = line(30)
    tables["receipt"]["injection_max"] = 18
    found = explained(tables)
    assert "delivery 1 is 12 of 30 kg/s short; receipt 1 is at its upper supply" in found.summary
    assert not found.of_kind("bottleneck")


def test_a_low_bid_a_missing_pipe_and_a_rule_of_ours():
    tables = line(30)
    tables["receipt"]["offer_price"], tables["delivery"]["bid_price"] = 0.4, 0.3
    assert "the bid of delivery 1 is no more than the 0.4 $/kg" in explained(tables).summary
    tables = line(30)
    tables["pipe"]["status"] = 0
    assert "no pipes and stations lead from a supply to delivery 1" in explained(tables).summary
    assert "(floor=0 lifts it)" in explained(line(75, 12, 38), model="paper").summary
    assert explained(line(30)).findings == ()


def test_a_fuel_delivery_without_capacity_is_blamed():
    gas, power = read_gas(EXAMPLES / "valley"), read(EXAMPLES / "valley-power.m", "dc")
    gas["delivery"].loc[3, ["withdrawal_max", "withdrawal_nominal"]] = 0
    power.variable("pg").set_bounds(lower=0, upper=[np.inf, 1, 1])
    found = diagnose(couple(gas, power, read_links(EXAMPLES / "valley-link.json")))
    assert "MW short; delivery power-station has a withdrawal_max of 0" in found.summary
    assert "supply" not in repr(found)
    alone = {**gas.elements, "delivery": gas["delivery"][3:]}
    graph = couple(replace(gas, elements=alone), power, read_links(EXAMPLES / "valley-link.json"))
    assert "epsilon" not in " ".join(graph.assumptions())
