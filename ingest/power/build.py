"""Optimal power flow as an OptiGraph: a node for each bus and branch, a subgraph a period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph

from ..text.settings import parse_settings, require_setting
from .branches import add_ac_branches, add_dc_branches
from .case import Case, warn
from .devices import add_dclines, add_generators, add_storage
from .horizon import link_periods
from .network import Network, active_network
from .period import Period, add_family
from .profile import Horizon, apply_profile
from .settings import FORMULATIONS, PowerSettings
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
    """Check the tables of one period, or of several, and return their optimal power flow.

    `formulation` is ``ac``, ``dc`` or ``dc-matpower``; `series` is a load profile. The settings
    are beta, load_scale, outage, reactive_costs, periods, period_hours, ramp_fraction and
    final_energy.
    """
    given = [tables] if isinstance(tables, PowerTables) else list(tables)
    if not given or not all(isinstance(item, PowerTables) for item in given):
        raise InputError("build_power needs PowerTables.\nGet them from read_power, or make them.")
    return build_cases([case_of(item) for item in given], formulation, series, settings)


def build_cases(
    cases: list[Case],
    formulation: str,
    series: str | Path | pd.DataFrame | None,
    given: Mapping[str, object],
) -> OptiGraph:
    """Return the graph of checked cases."""
    if formulation not in FORMULATIONS:
        raise InputError(
            f"{formulation!r} is not a formulation for the power network {cases[0].source}.\n"
            f"Choose one of {', '.join(FORMULATIONS)}."
        )
    settings = parse_settings(PowerSettings, given, "the power formulations")
    horizon = _horizon(cases, series, settings)
    hours = _hours(horizon, settings)
    networks = [active_network(case, formulation, settings) for case in horizon.cases]
    graph = OptiGraph(cases[0].name)
    if len(networks) == 1:
        _refuse_storage(networks[0])
        periods = [_add_period(graph, networks[0], formulation, settings, hours[0], {})]
    else:
        periods = []
        for index, start in enumerate(np.cumsum(hours) - hours):
            subgraph = OptiGraph(f"period_{index + 1}")
            when = {"period": index + 1, "time": float(start)}
            periods.append(
                _add_period(subgraph, networks[index], formulation, settings, hours[index], when)
            )
            graph.add_subgraph(subgraph)
        link_periods(graph, periods, settings)
        names = [period.graph.name for period in periods]
        graph.metadata.update(domain="power", formulation=formulation, periods=names)
    for period, time in zip(periods, horizon.times or (), strict=False):
        period.graph.metadata["time"] = time
    for note in dict.fromkeys(note for network in networks for note in network.notes):
        warn(note)
    return graph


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
        horizon = apply_profile(cases[0], series)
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
        agrees = asked is None or np.allclose(horizon.hours, asked)
        require_setting(agrees, "period_hours", asked, "none, as the profile's times set it")
        return horizon.hours
    if len(horizon.cases) == 1:  # a snapshot's objective is in $/h, as everyone publishes it
        return np.array([asked or 1.0])
    return np.array([asked or case.hours or 1.0 for case in horizon.cases])


def _refuse_storage(network: Network) -> None:
    storage = network["storage"]
    storage.refuse(
        storage["status"] > 0,
        lambda row: f"storage {storage['id'][row]} is in service, and needs several periods",
        "Give a load profile or the setting periods, or set its status to 0.",
    )


def _add_period(
    graph: OptiGraph,
    network: Network,
    formulation: str,
    settings: PowerSettings,
    hours: float,
    when: Mapping[str, float],
) -> Period:
    graph.metadata.update(
        domain="power",
        formulation=formulation,
        base_mva=float(network.base_mva),
        hours=float(hours),
    )
    table = network["bus"]
    bus = add_family(graph, table, when)
    period = Period(graph, network, bus, float(hours), when)
    free = np.full(len(table), np.inf)
    free[network.references] = 0
    va = bus.add_variable("va", lower=-free, upper=free)
    vm = None
    if formulation == "ac":
        low, high = table["vmin"], table["vmax"]
        vm = bus.add_variable("vm", lower=low, upper=high, start=np.clip(1.0, low, high))
    add_generators(period, vm, reactive_costs=settings.reactive_costs)
    if len(network["branch"]):
        if vm is None:
            angle = add_dc_branches(period, va, matpower=formulation == "dc-matpower")
        else:
            angle = add_ac_branches(period, va, vm)
        if settings.beta:
            penalty = period.hours * settings.beta / 2 * angle**2
            graph.family("branch").minimize(penalty, name="angle_cost")
    if len(network["dcline"]):
        add_dclines(period, vm)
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
