"""Why the optimum of a gas network leaves demand unmet, read from its prices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.diagnosis import explanation
from workbench.diagnosis.findings import Finding
from workbench.diagnosis.relaxation import Relaxation
from workbench.diagnosis.wording import NamedThing, Wording, during, figure, listed
from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.result import Result
from workbench.outputs import binding_rules, domains_of

if TYPE_CHECKING:
    from workbench.ingest.gas.built import BuiltNetwork

# Less than this share of its target is a trace of the barrier, and no shortage.
_TRACE = 1e-4
# A pipe or station is named if the price rises across it by this share of the gas's value.
_BOTTLENECK = 0.1
_MOST_BOTTLENECKS = 10
_IN_SUMMARY = 2
_ARCS = ("pipe", "compressor", "regulator", "resistor", "loss_resistor")


def unmet_demand(result: Result, wording: Wording) -> list[Finding]:
    """Return the demands that go short, and then the elements, limits and rules that cause it."""
    findings: list[Finding] = []
    for network in _networks(result):
        demand, price = network.variable("junction", "demand"), network.parameter("gas_price")
        if demand is None or price is None:
            continue
        unmet = np.where(network.is_fuel()[:, None], 0, demand.upper - result.value(demand))
        is_short = unmet > _TRACE * np.maximum(demand.upper, 1e-2)
        if not is_short.any():
            continue
        items = _items(result, wording, network, "demand")
        value = float(np.abs(price.value[is_short]).max()) or 1.0
        findings += _shortages(wording, items, unmet, is_short, demand.upper)
        findings += _cut_off(network, wording, items, is_short)
        findings += _outbid(result, network, wording, items, is_short, price.value)
        findings += _bottlenecks(result, network, wording, value, np.asarray(is_short.any(axis=0)))
        findings += _limits(result, network, wording, value)
    if findings:
        findings += [Finding("rule", "note", _clause(rule)) for rule in binding_rules(result)]
    return findings


def summary_of(findings: list[Finding]) -> str:
    """Join the largest shortages and their first causes."""
    clauses = []
    for kinds in (("unmet",), ("rule",), ("cause", "bottleneck"), ("binding",)):
        messages = [finding.message for finding in findings if finding.kind in kinds]
        clauses += messages[:_IN_SUMMARY]
        if kinds == ("unmet",) and len(messages) > _IN_SUMMARY:
            clauses.append(f"{len(messages) - _IN_SUMMARY:,} more go short")
    return "; ".join(clauses)


def hints(result: Result) -> list[Finding]:
    """Name the settings that would ease a gas network which has no solution."""
    messages = []
    for network in _networks(result):
        flows = (network.variable("junction", name) for name in ("supply", "demand"))
        if network.settings.minimum_flows and any(f is not None and f.lower.any() for f in flows):
            messages.append("minimum flows are hard limits, which minimum_flows=false lifts")
        if network.table("floor") is not None:
            messages.append("the pressure floor raises the file's limits, which floor=0 keeps")
    return [Finding("rule", "note", message) for message in dict.fromkeys(messages)]


def _networks(result: Result) -> list[BuiltNetwork]:
    if "gas" not in domains_of(result.graph):
        return []
    from workbench.ingest.gas.built import built_networks

    return built_networks(result.graph)


def _clause(sentence: str) -> str:
    rule, _, remedy = sentence.removesuffix(".").rpartition(". ")
    return f"{rule[0].lower()}{rule[1:]} ({remedy})" if rule else remedy


def _items(result: Result, wording: Wording, network: BuiltNetwork, name: str) -> Ints:
    block = result.columns.block_of(network.graph.variable(f"junction.{name}"))
    return wording.row_count + np.arange(block.start, block.stop).reshape(block.shape)


def _elements(wording: Wording, items: Ints, marked: Bools) -> list[NamedThing]:
    """Name each marked row once, and then give its marked periods."""
    elements = []
    for row in np.flatnonzero(marked.any(axis=1)):
        first = wording.element(int(items[row, 0]))
        periods = (np.flatnonzero(marked[row]) + 1).tolist() if marked.shape[1] > 1 else [None]
        elements += [NamedThing(first.noun, first.identifier, period) for period in periods]
    return elements


def _shortages(
    wording: Wording, items: Ints, unmet: Floats, is_short: Bools, target: Floats
) -> list[Finding]:
    findings = []
    rows = np.flatnonzero(is_short.any(axis=1))
    for row in rows[np.argsort(-unmet[rows].sum(axis=1), kind="stable")]:
        elements = _elements(wording, items[[row]], is_short[[row]])
        amounts, worst = unmet[row, is_short[row]], unmet[row].argmax()
        much = ("up to " if amounts.min() < 0.999 * amounts.max() else "") + figure(amounts.max())
        message = (
            f"{elements[0]} is {much} of {figure(target[row, worst], 'kg/s')} short"
            f"{during(elements)}"
        )
        places = wording.places(items[row, is_short[row]])
        findings.append(Finding("unmet", "warning", message, *places, float(amounts.max()), "kg/s"))
    return findings


def _cut_off(
    network: BuiltNetwork, wording: Wording, items: Ints, is_short: Bools
) -> list[Finding]:
    marked = is_short & ~network.is_supplied()[:, None]
    if not marked.any():
        return []
    who = listed(_elements(wording, items, marked))
    message = f"no pipes and stations lead from a supply to {who} in a direction that gas may take"
    return [Finding("cause", "warning", message, *wording.places(items[marked]))]


def _outbid(
    result: Result,
    network: BuiltNetwork,
    wording: Wording,
    items: Ints,
    is_short: Bools,
    bid: Floats,
) -> list[Finding]:
    """Find the demands that do not pay for the cheapest gas that is left."""
    supply, offer = network.variable("junction", "supply"), network.parameter("supply_price")
    cheapest = np.zeros(bid.shape[1])
    if supply is not None and offer is not None:
        is_left = result.value(supply) < supply.upper * (1 - _TRACE)
        cheapest = np.where(is_left, offer.value, np.inf).min(axis=0)
    marked = is_short & (bid <= cheapest) & np.isfinite(cheapest)
    if not marked.any():
        return []
    elements = _elements(wording, items, marked)
    least = np.broadcast_to(cheapest, bid.shape)[marked].min()
    message = (
        f"the bid of {listed(elements)} is no more than the {figure(least, '$/kg')} of the "
        f"cheapest gas that is left{during(elements)}"
    )
    return [Finding("cause", "warning", message, *wording.places(items[marked]))]


def _bottlenecks(
    result: Result, network: BuiltNetwork, wording: Wording, value: float, when: Bools
) -> list[Finding]:
    """Find the pipes and stations across which gas gains most in price, and so is held back."""
    prices, found = network.prices(result), []
    pressures = result.value(network.graph.variable("junction.pressure"))
    for kind in _ARCS:
        flow, family = network.variable(kind, "flow"), network.family(kind)
        if flow is None or family is None:
            continue
        tails, heads = network.ends(kind)
        gains = prices[heads] - prices[tails]
        carried = result.value(flow).reshape(*gains.shape, -1).mean(axis=2)
        # A price is arbitrary where no gas comes, and says nothing beyond the gas's value.
        is_still = np.abs(carried) <= 1e-6
        gains = np.where(is_still, np.abs(gains) * (kind != "pipe"), gains * np.sign(carried))
        gains = np.clip(gains, 0, value) * when
        first = result.columns.block_of(family).start
        nodes = first + np.arange(family.size).reshape(len(gains), -1)
        # Small gains along a chain of pipes add up, so the largest is named even then.
        for row in np.argsort(-gains.sum(axis=1), kind="stable")[:_MOST_BOTTLENECKS]:
            time = int(gains[row].argmax())
            ends = pressures[[tails[row], heads[row]], time][:: -1 if carried[row, time] < 0 else 1]
            message = (
                f"{wording.node(int(nodes[row, 0]))} holds gas back: it carries "
                f"{figure(round(abs(carried[row, time]), 4), 'kg/s')} from {ends[0]:.1f} to "
                f"{ends[1]:.1f} bar" + (f" in period {time + 1}" if gains.shape[1] > 1 else "")
            )
            found.append((float(gains[row, time]), message, nodes[row]))
    found.sort(key=lambda entry: -entry[0])
    least = _BOTTLENECK * max(found[0][0], _BOTTLENECK * value) if found else 0
    names = result.columns.topology.node_names
    return [
        Finding("bottleneck", "warning", message, tuple(names(nodes)), (), gain, "$/kg")
        for gain, message, nodes in found[:_MOST_BOTTLENECKS]
        if gain >= least
    ]


def _limits(result: Result, network: BuiltNetwork, wording: Wording, value: float) -> list[Finding]:
    """Find the limits whose loosening would deliver more, by their duals in kg/s of demand."""
    problem = result.columns.problem
    values = np.append(problem.constraints.values(result.primal), result.primal)
    worth = network.graph.metadata["money"] * network.settings.step * value
    prices = np.append(result.duals, result.bound_duals) * problem.sign / worth
    is_own = np.zeros(len(prices), bool)
    path = network.graph.variable("junction.pressure").full_name.rpartition("/")[0]
    for block in wording.index.blocks:
        is_own[block.span] = block.name.rpartition("/")[0] == path
    # A demand that has all that it wants is at no limit.
    demands = _items(result, wording, network, "demand")
    is_own[demands[prices[demands] < 0]] = False
    # Far below the largest, a limit only costs compressor energy.
    strongest = np.abs(prices[_items(result, wording, network, "pressure")]).max()
    least = _BOTTLENECK / 2 * (min(strongest, 1) if strongest > _TRACE else 1)
    prices = np.where(is_own & (np.abs(prices) > least), prices / least, 0)
    zeros = np.zeros(len(prices))
    limits = explanation.binding(wording, Relaxation(values, zeros, prices, zeros))
    # Pressure limits are part of nearly every shortage, so a station's or supply's says more.
    return sorted(limits, key=lambda finding: finding.message.startswith("junction"))
