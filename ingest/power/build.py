"""Optimal power flow as an OptiGraph: a node for each bus and branch, a subgraph a period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.members import finished

from ..text.settings import parse_settings, require_setting
from .case import Case, Note, announced, warn
from .cost_tables import with_cost_table
from .costs import with_linear_costs
from .devices import add_dclines, add_generators, add_storage
from .formulations import Formulation, formulation_named
from .initial import PowerState, state_of
from .kept import keep_case
from .links import link_periods
from .network import PowerNetwork, active_network, overcharged, require_branches, without_branches
from .period import Period, add_family
from .profile import Horizon, apply_profile
from .schema import COST_COLUMNS
from .settings import PowerSettings
from .tables import PowerTables, case_of

if TYPE_CHECKING:
    import pandas as pd


def build_power(
    tables: PowerTables | Sequence[PowerTables],
    formulation: str = "ac",
    *,
    series: str | Path | pd.DataFrame | None = None,
    **settings: object,
) -> OptiGraph:
    """Check the tables of a network, and return its optimal power flow.

    Parameters
    ----------
    tables : PowerTables or sequence of PowerTables
        One period, or several.
    formulation : {"ac", "dc", "dc-matpower"}
        The physics of the branches.
    series : path or DataFrame, optional
        A profile of loads and generator limits, which makes a period for each of its times.
    **settings
        Those of docs/power.md, such as ``load_scale``, ``initial`` and ``contingencies``.

    Returns
    -------
    OptiGraph
        A node for each bus and branch. Its ``assumptions()`` list what was assumed or left out.

    Raises
    ------
    InputError
        If a table, the profile, the formulation or a setting is not valid.

    Examples
    --------
    >>> from workbench.ingest.power import build_power, read_power
    >>> graph = build_power(read_power("pglib:case5_pjm"), "dc", load_scale=1.1)
    >>> graph.family("bus").size
    5
    """
    given = [tables] if isinstance(tables, PowerTables) else list(tables)
    if not given or not all(isinstance(item, PowerTables) for item in given):
        raise InputError("build_power needs PowerTables.\nGet them from read_power, or make them.")
    return build_cases([case_of(item) for item in given], formulation, series, settings)


def build_cases(
    cases: list[Case],
    name: str,
    series: str | Path | pd.DataFrame | None,
    given: Mapping[str, object],
) -> OptiGraph:
    """Return the graph of checked cases under the formulation of this name."""
    formulation = formulation_named(name, cases[0].source)
    settings = parse_settings(PowerSettings, given, "the power formulations")
    if settings.costs is not None:
        cases = with_cost_table(cases, settings.costs)
    cases = [without_branches(case, settings.outage) for case in cases]
    horizon = _horizon(cases, series, settings)
    networks = [active_network(case, formulation, settings) for case in horizon.cases]
    state = None
    if settings.initial is not None:
        time = horizon.times[0] if horizon.times else None
        state = state_of(settings.initial, settings.initial_hour, time)
    graph = OptiGraph(cases[0].name)
    # Kept cases and outages are added to the periods later on.
    is_final = len(cases) == 1 and not settings.contingencies
    periods, notes = _add_periods(graph, networks, horizon, formulation, settings, state, is_final)
    for holder, case in zip([graph] if len(cases) == 1 else graph.subgraphs(), cases, strict=True):
        keep_case(holder, case)
    if settings.contingencies:
        from .security import add_security

        def linear_twin() -> tuple[OptiGraph, list[Period], bool]:
            twin, linear = OptiGraph(graph.name), [_linearised(network) for network in networks]
            plain = replace(settings, beta=0.0)
            own, _ = _add_periods(twin, linear, horizon, formulation, plain, state)
            return twin, own, bool(graph.columns().problem.objective.terms)

        if settings.contingencies != "all":
            require_branches(cases[0], settings.contingencies, "contingencies")
        notes += add_security(graph, periods, formulation, settings, linear_twin)

    notes = [*(note for network in networks for note in network.notes), *notes]
    read = [sentence for case in horizon.cases for sentence in case.assumptions]
    for sentence in dict.fromkeys([*read, *announced(cases[0].source, notes)]):
        graph.assume(sentence)
    if formulation.reactive:
        for finding in dict.fromkeys(text for n in networks for text in overcharged(n)):
            warn(finding)
    return graph


def _linearised(network: PowerNetwork) -> PowerNetwork:
    linear = {kind: with_linear_costs(network[kind]) for kind in COST_COLUMNS}
    return replace(network, tables={**network.tables, **linear})


def _add_periods(
    graph: OptiGraph,
    networks: list[PowerNetwork],
    horizon: Horizon,
    formulation: Formulation,
    settings: PowerSettings,
    state: PowerState | None,
    is_final: bool = False,
) -> tuple[list[Period], list[Note]]:
    hours = _hours(horizon, settings)
    if len(networks) == 1:
        periods = [_add_period(graph, networks[0], formulation, settings, hours[0], {})]
    else:
        periods = []
        starts = np.cumsum(hours) - hours if horizon.starts is None else horizon.starts
        for index, start in enumerate(starts):
            subgraph = OptiGraph(f"period_{index + 1}")
            when = {"period": index + 1, "time": float(start)}
            periods.append(
                _add_period(subgraph, networks[index], formulation, settings, hours[index], when)
            )
            graph.add_subgraph(subgraph)
            if horizon.times:
                subgraph.metadata["time"] = horizon.times[index]
            # The ends of the horizon are yet to get their own rows.
            if is_final and 0 < index < len(starts) - 1:
                periods[-1] = _finished(periods[-1])
        names = [period.graph.name for period in periods]
        graph.metadata.update(domain="power", formulation=formulation.name, periods=names)
    if len(periods) == 1 and horizon.times:
        graph.metadata["time"] = horizon.times[0]
    if len(periods) == 1 and state is None:
        _refuse_storage(networks[0])
        return periods, []
    return periods, link_periods(graph, periods, settings, state)


def _finished(period: Period) -> Period:
    """Keep of a period that has gone to the store only what its links need."""
    if (graph := finished(period.graph)) is period.graph:
        return period
    return replace(period, graph=graph, bus=graph.families()[0], injections={})


def _horizon(
    cases: list[Case], series: str | Path | pd.DataFrame | None, settings: PowerSettings
) -> Horizon:
    source = cases[0].source
    if len({case.base_mva for case in cases}) > 1:
        raise InputError(f"{source}: the periods differ in their MVA base.\nUse one base.")
    if len(cases) > 1 and series is not None:
        raise InputError(
            f"{source} already holds {len(cases)} periods, so a profile cannot be applied.\n"
            "Give a single network with the profile."
        )
    if series is not None:
        horizon = apply_profile(cases[0], series, settings)
    else:
        horizon = Horizon(cases if len(cases) > 1 else cases * (settings.periods or 1))
    count = len(horizon.cases)
    require_setting(
        settings.periods in (None, count),
        "periods",
        settings.periods,
        f"{count}, the number of periods in the input, or leave it out",
    )
    return horizon


def _hours(horizon: Horizon, settings: PowerSettings) -> Floats:
    asked = settings.period_hours
    if horizon.hours is not None:
        return horizon.hours
    if len(horizon.cases) == 1:  # a snapshot's objective is in $/h, as everyone publishes it
        return np.array([asked or 1.0])
    return np.array([asked or case.hours or 1.0 for case in horizon.cases])


def _refuse_storage(network: PowerNetwork) -> None:
    storage = network["storage"]
    storage.refuse(
        storage["status"] > 0,
        lambda row: f"storage {storage['id'][row]} is in service, and needs several periods",
        "Give a load profile or the setting periods, or set its status to 0.",
    )


def _add_period(
    graph: OptiGraph,
    network: PowerNetwork,
    formulation: Formulation,
    settings: PowerSettings,
    hours: float,
    when: Mapping[str, float],
) -> Period:
    graph.metadata.update(
        domain="power",
        formulation=formulation.name,
        base_mva=float(network.base_mva),
        hours=float(hours),
    )
    table = network["bus"]
    bus = add_family(graph, table, when)
    period = Period(graph, network, bus, float(hours), when)
    voltages = period.add_voltages(formulation)
    vm = voltages.magnitude
    add_generators(period, vm, reactive_costs=settings.reactive_costs)
    if len(network["branch"]):
        angle = formulation.add_branches(period, voltages)
        if settings.beta:
            penalty = period.hours * settings.beta / 2 * angle**2
            graph.family("branch").minimize(penalty, name="angle_cost")
    if len(network["dcline"]):
        add_dclines(period, vm, both_ways=settings.dcline_losses == "both")
    if len(network["storage"]):
        add_storage(period, vm)

    # The load stands alone on the right, so that the dual of a balance is the price of load.
    conductance, susceptance = network.by_bus("shunt", "gs"), network.by_bus("shunt", "bs")
    pd = bus.add_parameter("pd", network.by_bus("load", "pd"))
    if vm is None:
        bus.add_constraint("balance", period.injected("p") - conductance == pd)
        return period
    qd = bus.add_parameter("qd", network.by_bus("load", "qd"))
    if len(at := np.flatnonzero(conductance)):
        period.inject("p", -(vm[at] ** 2) * conductance[at], at)
    if len(at := np.flatnonzero(susceptance)):
        period.inject("q", vm[at] ** 2 * susceptance[at], at)
    bus.add_constraint("balance", period.injected("p") == pd)
    bus.add_constraint("reactive_balance", period.injected("q") == qd)
    return period
