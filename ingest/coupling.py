"""Gas and power in one graph, whose own edges are the fuel links."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from workbench.model.arrays import Bools, Ints
from workbench.model.errors import InputError, ModelError, WorkbenchWarning
from workbench.model.graph import OptiGraph
from workbench.model.result import Result

from .gas.build import build_network
from .gas.components import Component
from .gas.folder import table_files
from .gas.initial import hour_of_earlier_run
from .gas.notes import listed
from .gas.properties import estimated_standard_density
from .gas.reader import read_gas
from .gas.series import is_gas_series
from .gas.settings import GasSettings, gas_settings
from .gas.tables import GasTables, check_again, identifiers
from .power.build import build_cases
from .power.case import Case
from .power.costs import cost_curves
from .power.horizon import (
    generator_output,
    period_graphs,
    period_hours,
    period_times,
)
from .power.kept import case_holder, kept_case
from .power.schema import COST_COLUMNS
from .power.settings import PowerSettings
from .power.tables import read_cases
from .text.files import read_text
from .text.json_data import JsonObject, parse_json
from .text.locations import locate, source_name
from .text.settings import parse_settings, require_setting, setting_names
from .text.table import Table, cell_text, object_array, positions_of

__all__ = ["couple", "fuel_results", "read_coupled", "read_links"]

_CURVE = ("quadratic", "linear", "constant")
_ENDS = ("delivery", "gen")


def read_coupled(
    gas: str | Path,
    power: str | Path,
    link: str | Path,
    *,
    formulation: str | None = None,
    series: str | Path | Sequence[str | Path] | None = None,
    **settings: object,
) -> OptiGraph:
    """Return the model of a gas file, a power file and the file that links them.

    Parameters
    ----------
    gas, power, link : str or Path
    formulation : str, default "ac"
        The power network's.
    series : path or list of paths, optional
        A gas time series, a load profile, or both.
    **settings
        Those of both networks. A single power case is repeated for each time of the gas network.

    Returns
    -------
    OptiGraph
        With the subgraphs ``gas`` and ``power``, and an objective in dollars over the horizon.

    Raises
    ------
    InputError
        If a file or a setting is faulty, or the two networks' times disagree.
    """
    gas_series, profile = _sorted_series(series)
    tables, links = read_gas(gas, series=gas_series), _link_table(link)
    unfuelled = _unfuelled(links)
    cases = [_without_generators(case, unfuelled) for case in read_cases(locate(power))]
    given = {key.replace("-", "_"): value for key, value in settings.items()}
    for_power = {key: given.pop(key) for key in setting_names(PowerSettings) if key in given}
    given |= {key: for_power[key] for key in ("initial", "initial_hour") if key in for_power}
    asked = parse_settings(PowerSettings, for_power, "a coupled model")
    if profile is None and len(cases) == 1:
        grid = _gas_settings(_grid_of(asked) | given)[0]
        for_power = {"periods": grid.nt, "period_hours": grid.step / 3600} | for_power
    if asked.initial is not None and profile is None:
        hour = hour_of_earlier_run(asked.initial, asked.initial_hour, tables.start)
        for_power["initial_hour"] = hour
    power_graph = build_cases(cases, formulation or "ac", profile, for_power)
    if times := period_times(power_graph):
        if tables.start and np.datetime64(tables.start) != np.datetime64(times[0]):
            raise InputError(
                f"{gas_series or table_files(locate(gas))['series']} starts at {tables.start} and "
                f"{profile} at {times[0]}.\nStart both at the same time, and give both or neither "
                "an offset from UTC."
            )
        tables = replace(tables, start=times[0])
        if asked.initial is not None and asked.initial_hour is None:
            given["initial_hour"] = _hour_by_profile(asked.initial, times[0])
    return _couple(tables, power_graph, links, {}, given, source_name(link))


def read_links(path: str | Path) -> pd.DataFrame:
    """Return the links of a GasPowerModels linking file.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    DataFrame
        The columns are delivery, gen, and quadratic, linear and constant: the J/s at P MW. There
        is a `status` too if any link is out of service.
    """
    return _link_table(path).to_frame()


def couple(
    gas: GasTables,
    power: OptiGraph,
    links: pd.DataFrame,
    *,
    name: str = "coupled",
    components: Mapping[str, Component] | None = None,
    **settings: object,
) -> OptiGraph:
    """Build the gas network on the periods of a power graph, and link it to a copy of that.

    Parameters
    ----------
    gas : GasTables
    power : OptiGraph
        From `read` or `build_power`, with periods of equal length.
    links : DataFrame
        Like what `read_links` gives. A generator whose links all have a `status` of 0 is off.
    name : str
    components : mapping of str to function, optional
        As for `build_gas`.
    **settings
        Those of the gas network.

    Returns
    -------
    OptiGraph
        With the subgraphs ``gas`` and ``power``, and an objective in dollars over the horizon.

    Raises
    ------
    InputError
        If a link names what is not in service, or the gas lacks its energy_factor.
    """
    table = Table.from_frame(links, "link")
    unknown = [name for name in table.columns if name not in (*_ENDS, *_CURVE, "status")]
    unused = f"these columns are not used: {', '.join(unknown)}."
    if unknown:
        warnings.warn(f"{table.source}: {unused}", WorkbenchWarning, stacklevel=2)
    graph = _couple(check_again(gas), power.copy(), table, components or {}, settings, name)
    if unknown:
        graph.assume(f"Of the links, {unused}")
    return graph


def fuel_results(result: Result) -> pd.DataFrame:
    """Return each linked generator's output and fuel by period, with the fuel's price.

    Parameters
    ----------
    result : Result
        Of a coupled model.

    Returns
    -------
    DataFrame
        With delivery, gen, period, hour, p_mw, fuel_kg_s and price_per_kg.

    Raises
    ------
    ModelError
        If the model is not a coupled one.
    """
    graph = result.graph
    if graph.metadata.get("domain") != "coupled":
        raise ModelError(f"{graph.name!r} is not a coupled model.\nGive the result of one.")
    links, hours = graph.table("fuel"), period_hours(graph)
    ids, output = generator_output(graph)
    power = result.value(output).T[positions_of(links["gen"].to_numpy(), ids)]
    quadratic, linear, constant = (links[name].to_numpy()[:, None] for name in _CURVE)
    constant = constant * _running(graph, links["gen"].to_numpy())
    duals = result.dual(graph.constraint("fuel"))[links["row"].to_numpy()]
    link, period = (index.ravel() for index in np.indices(power.shape))
    return pd.DataFrame(
        {
            **{end: links[end].to_numpy()[link] for end in _ENDS},
            "period": period + 1,
            "hour": period * hours[0],
            "p_mw": power.ravel(),
            "fuel_kg_s": ((quadratic * power + linear) * power + constant).ravel(),
            "price_per_kg": duals.ravel() / (3600 * hours[0]),
        }
    )


def _couple(
    tables: GasTables,
    power: OptiGraph,
    links: Table,
    components: Mapping[str, Component],
    given: Mapping[str, object],
    name: str,
) -> OptiGraph:
    settings, chosen = _settings_for(power, given)
    ids, output = generator_output(power)
    notes = _switch_off(power, _unfuelled(links))
    links = _in_service(links.take(links.integers("status", 1) > 0), tables, ids, notes)
    gas = build_network(tables, settings, chosen, components, set(links["delivery"]), currency="$")
    graph = OptiGraph(name)
    graph.metadata.update(domain="coupled", formulation=power.metadata["formulation"], currency="$")
    graph.add_subgraph(gas, "gas")
    graph.add_subgraph(power, "power")
    for note in notes:
        graph.assume(note)

    deliveries = gas.table("delivery")
    at = positions_of(links["delivery"], deliveries["id"].astype(str).to_numpy(object))
    position = deliveries["position"].to_numpy()[at]
    links.refuse(position < 0, "the delivery's junction has status 0", "Give the link status 0.")
    demands, row = np.unique(position, return_inverse=True)
    quadratic, linear, constant = (links[name][:, None] for name in _CURVE)
    megawatts = output.T[positions_of(links["gen"], ids)]
    fuel = (megawatts * linear + constant * _running(power, links["gen"])).group_sum(
        row, len(demands)
    )
    # A square with a zero coefficient would make a linear link look nonlinear.
    if len(curved := np.flatnonzero(quadratic)):
        fuel += (megawatts[curved] ** 2 * quadratic[curved]).group_sum(row[curved], len(demands))
    graph.link("fuel", gas.variable("junction.demand")[demands] == fuel)
    named = {"delivery": deliveries["id"].to_numpy()[at], "row": row}
    graph.set_table("fuel", {**links.columns, **named})
    return graph


def _hour_by_profile(initial: Result, start: str) -> float | None:
    """The hour of the earlier run at which the power network takes it up, if both have dates."""
    before = period_times(initial.graph)
    if not before:
        return None
    return float((np.datetime64(start) - np.datetime64(before[0])) / np.timedelta64(1, "h"))


def _unfuelled(links: Table) -> Ints:
    """The generators whose links are all out of service."""
    gen = links.integers("gen")
    return np.setdiff1d(gen, gen[links.integers("status", 1) > 0])


def _without_generators(case: Case, generators: Ints) -> Case:
    gen = case["gen"]
    status = np.where(np.isin(gen["id"], generators), 0, gen["status"])
    return case.with_tables(gen=gen.assign(status=status))


def _switch_off(power: OptiGraph, generators: Ints) -> list[str]:
    """Hold at zero any of these generators that the graph still has. Returns what to note."""
    if not len(generators):
        return []
    note = f"Generator {listed(generators)}: off, as its fuel link has status 0."
    notes = [note]
    for period in period_graphs(power):
        if (at := np.isin(period.table("generator")["source_id"], generators)).any():
            if (holder := case_holder(period)) is None:
                notes = [f"{note} Its cost at no output is still counted."]
            else:
                _waive_fixed_costs(period, kept_case(holder, period.metadata["base_mva"]), at)
            for name in ("bus.pg", "bus.qg"):
                with suppress(InputError):  # DC has no reactive power
                    period.variable(name).set_bounds(0, 0, at=at)
    return notes


def _waive_fixed_costs(period: OptiGraph, case: Case, off: Bools) -> None:
    """Take off the objective what some generators cost at no output."""
    bus, gen = period.family("bus"), case["gen"]
    gen = gen.take(positions_of(period.table("generator")["source_id"].to_numpy()[off], gen["id"]))
    at = period.variable("bus.pg").nodes[off]
    hourly = sum(
        cost_curves(gen, cost, model).at_zero()
        for cost, model in COST_COLUMNS["gen"].items()
        if f"gen_{cost}" in bus._objectives
    )
    waived = period.metadata["hours"] * np.bincount(at, hourly, bus.size)
    bus.minimize(-bus.add_parameter("waived_cost", waived), name="switched_off")


def _running(graph: OptiGraph, generators: Ints) -> Bools:
    """Tell by generator and period which are in service; the others burn nothing."""
    in_service = (period.table("generator")["source_id"] for period in period_graphs(graph))
    return np.column_stack([np.isin(generators, ids) for ids in in_service])


def _in_service(links: Table, tables: GasTables, generators: Ints, notes: list[str]) -> Table:
    """Check the links, and turn their curves from J/s into kg/s."""
    gas, frame = tables.gas, tables["delivery"]
    density = gas.standard_density or estimated_standard_density(gas)
    if gas.energy_factor is None or density is None:
        raise InputError(
            f"{tables.name}: the gas has no energy_factor or no standard_density, which turn a "
            "generator's heat into fuel.\nAdd both to the gas file, in m³/J and kg/m³."
        )
    if not len(links):
        raise InputError(
            f"{links.source} has no link in service.\nAdd one under it/dep/delivery_gen."
        )
    delivery, gen = identifiers(links, "delivery"), links.integers("gen")
    active = frame[frame["status"] == 1]
    for what, wanted, known in (
        ("delivery", delivery, active["id"].astype(str).to_numpy(object)),
        ("generator", gen, generators),
    ):
        missing = positions_of(wanted, known) < 0
        if missing.any():
            raise links.error(
                int(missing.argmax()),
                f"the link names {what} {wanted[missing.argmax()]}, which is not in service",
                "Correct the id, or give the link status 0.",
            )
    links.refuse(
        pd.Series(gen).duplicated().to_numpy(),
        lambda row: f"generator {gen[row]} has a second link, and would burn its fuel twice",
        "Keep one link for each generator.",
    )
    to_mass = gas.energy_factor * density
    if gas.standard_density is None:
        notes.append(
            f"The gas has no standard_density, so fuel has {density:.4g} kg/m³: an ideal gas at "
            "1 atm and the gas's temperature, as in GasPowerModels."
        )
    notes.append(
        f"Delivery {listed(dict.fromkeys(delivery))}: takes the fuel that its generators burn, up "
        "to its withdrawal_max, in place of its own demand and bid. The generators' costs stay "
        "as the power file has them."
    )
    curve = {
        name: to_mass * links.numbers(name, None if name == "linear" else 0) for name in _CURVE
    }
    return replace(links, columns={"delivery": delivery, "gen": gen, **curve})


def _gas_settings(given: Mapping[str, object]) -> tuple[GasSettings, frozenset[str]]:
    owner = f"a coupled model, nor one of {', '.join(setting_names(PowerSettings))}"
    return gas_settings(given, owner)


def _grid_of(power: PowerSettings) -> dict[str, object]:
    """Return the gas settings that say what the power settings say of the periods."""
    periods = power.periods or round(24 / (power.period_hours or 1)) or 1
    return {"nt": periods, "hours": periods * power.period_hours if power.period_hours else 24}


def _settings_for(
    power: OptiGraph, given: Mapping[str, object]
) -> tuple[GasSettings, frozenset[str]]:
    hours = period_hours(power)
    if not np.allclose(hours, hours[0]):
        raise InputError(
            f"The periods of {power.name} last from {hours.min():g} to {hours.max():g} hours, and "
            "the gas model needs equal steps.\nSpace the load profile's times evenly."
        )
    grid = {"nt": len(hours), "hours": float(hours.sum())}
    settings, chosen = _gas_settings({**grid, **given})
    for name, value in grid.items():
        own = getattr(settings, name)
        wanted = f"{value:g}, as the power network has, or leave it out"
        require_setting(bool(np.isclose(own, value)), name, own, wanted)
    return settings, chosen


def _sorted_series(
    series: str | Path | Sequence[str | Path] | None,
) -> tuple[str | Path | None, str | Path | None]:
    """Return the gas series and the load profile, told apart by what their rows name."""
    paths = [] if series is None else [series] if isinstance(series, str | Path) else list(series)
    found: dict[bool, str | Path] = {}
    for path in paths:
        is_gas = is_gas_series(path)
        if is_gas in found:
            raise InputError(
                f"{found[is_gas]} and {path} are series of the same network.\n"
                "Give at most one gas series and one load profile."
            )
        found[is_gas] = path
    return found.get(True), found.get(False)


def _link_table(path: str | Path) -> Table:
    document = parse_json(read_text(path), str(path))
    dependencies = document.child("it").child("dep")
    for key, value in dependencies.data.items():
        if key != "delivery_gen" and value:
            raise dependencies.error(key, "links of this kind are not modelled", "Remove them.")
    group = dependencies.child("delivery_gen")
    records = [group.child(key) for key in group.data]
    status = np.array([record.flag("status", True) for record in records], dtype=np.int64)
    curves = [_curve(record) for record in records]
    columns = {
        **{end: object_array([_id_at(record, end) for record in records]) for end in _ENDS},
        **{name: np.array([curve[i] for curve in curves]) for i, name in enumerate(_CURVE)},
        **({} if status.all() else {"status": status}),
    }
    places = object_array([f"key {'/'.join(record.path)}" for record in records])
    return Table(str(path), "link", columns, places)


def _id_at(record: JsonObject, end: str) -> str:
    return cell_text(record.child(end).data.get("id"))


def _curve(record: JsonObject) -> list[float]:
    key = "heat_rate_curve_coefficients"
    values = record.data.get(key)
    if not isinstance(values, list) or len(values) != len(_CURVE):
        raise record.error(
            key, "three numbers are expected", "Write [quadratic, linear, constant]."
        )
    named = JsonObject(record.source, dict(zip(_CURVE, values, strict=True)), (*record.path, key))
    return [named.number(name) for name in _CURVE]
