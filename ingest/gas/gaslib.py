"""GasLib XML: a network (.net) and one scenario of nominations (.scn)."""

from __future__ import annotations

import math
from collections import defaultdict
from statistics import fmean

import numpy as np

from ..text.numbers import parse_number
from ..text.table import Table, object_array
from .properties import Gas, Globals, read_properties
from .tables import GasTables, assemble
from .units import GAS_CONSTANT, find_unit, unit_remedy
from .xml_data import XmlElement

Record = dict[str, object]
Limits = tuple[float, float]

_NODES = ("source", "sink", "innode")
_PASSIVE = {"pipe": "pipes", "shortpipe": "short pipes", "valve": "valves", "resistor": "resistors"}
_STATION_LOSSES = ("pressureLossIn", "pressureLossOut", "dragFactorIn", "dragFactorOut")


def parse_gaslib(network: XmlElement, boundary: XmlElement, name: str) -> GasTables:
    """Return the tables of a network under a scenario. Normal volumes become masses."""
    nodes, arcs = _section(network, "nodes"), _section(network, "connections")
    for node in nodes:
        if node.tag not in _NODES:
            raise _unknown(node, _NODES)
    nominations = _nominations(boundary, {node.attributes.get("id"): node for node in nodes})
    sources = [node for node in nodes if node.tag == "source"]
    if not sources:
        raise network.error("the network has no source", "Add one, with the gas's properties.")
    density = fmean(_quantity(node, "normDensity", "density") for node in sources)
    records: dict[str, list[tuple[int, Record]]] = defaultdict(list)
    pressures = []
    for node in nodes:
        nomination = nominations.get(node.attributes.get("id"))
        lower, upper = _pressure_limits(node, nomination)
        pressures.append((lower + upper) / 2)
        records["junction"].append((node.line, _junction(node, lower, upper)))
        if node.tag != "innode":
            kind, record = _boundary(node, nomination, density)
            records[kind].append((node.line, record))
    for arc in arcs:
        kind, record = _arc(arc, density)
        ends = {"fr_junction": arc.attributes.get("from"), "to_junction": arc.attributes.get("to")}
        records[kind].append((arc.line, {"id": arc.attributes.get("id"), **ends, **record}))
    raw = {kind: _table(network.source, kind, rows) for kind, rows in records.items()}
    gas = _gas(sources, fmean(pressures), density)
    mixed = "the gas is the mean of the sources', with a speed of sound for "
    mixed += f"{fmean(pressures) / 1e5:.3g} bar, the mean of the pressure limits."
    return assemble(name, network.source, gas, raw, None, _unmodelled(arcs, boundary), [mixed])


def _section(network: XmlElement, tag: str) -> list[XmlElement]:
    sections = network.find_all(tag)
    if network.tag != "network" or not sections:
        raise network.error(
            f"this is no GasLib network, as it lacks <framework:{tag}>", "Give the .net file."
        )
    return [child for section in sections for child in section.children]


def _unknown(element: XmlElement, known: tuple[str, ...]) -> Exception:
    return element.error(
        f"the network has a {element.tag!r}, which is not modelled",
        f"Remove it, or describe it as one of: {', '.join(known)}.",
    )


def _value(element: XmlElement, quantity: str, implied_unit: str = "") -> float:
    try:
        value = parse_number(element.attributes.get("value", ""))
    except ValueError as error:
        raise element.error(f"in {element.tag}, {error}", "Write a plain number.") from None
    if math.isnan(value) or 1e100 < abs(value) < math.inf:
        raise element.error(f"{element.tag} has no usable value", 'Give it value="...".')
    if quantity == "number":
        return value
    spelling = element.attributes.get("unit", implied_unit)
    unit = find_unit(quantity, spelling)
    if unit is None:
        problem = f"the unknown unit {spelling[:40]!r}" if spelling else "no unit"
        raise element.error(f"{element.tag} has {problem}", unit_remedy(quantity))
    # A difference is the same in bar and in barg.
    is_difference = element.tag.startswith(("pressureloss", "pressuredifferential"))
    return value * unit.factor + (0 if is_difference else unit.offset)


def _quantity(owner: XmlElement, tag: str, quantity: str, default: float | None = None) -> float:
    found = owner.find_all(tag)
    if len(found) == 1:
        return _value(found[0], quantity, "m" if tag == "height" else "")
    if found or default is None:
        raise owner.error(
            f"{owner.tag} {owner.attributes.get('id')} has {len(found)} <{tag}> elements",
            "Give it exactly one.",
        )
    return default


def _nominations(
    boundary: XmlElement, nodes: dict[str | None, XmlElement]
) -> dict[str | None, XmlElement]:
    scenarios = boundary.find_all("scenario")
    if len(scenarios) != 1:
        raise boundary.error(
            f"the file holds {len(scenarios)} scenarios", "Give a .scn file with exactly one."
        )
    found: dict[str | None, XmlElement] = {}
    for entry in scenarios[0].find_all("node"):
        key = entry.attributes.get("id")
        if key not in nodes or key in found:
            problem = "is nominated twice" if key in found else "is not in the network"
            raise entry.error(f"the node {key} {problem}", "Correct the id, or remove the node.")
        role = entry.attributes.get("type", "").lower()
        if (
            entry.find_all("flow")
            and {"source": "entry", "sink": "exit"}.get(nodes[key].tag) != role
        ):
            raise entry.error(
                f"the {nodes[key].tag} {key} is nominated as {role!r}",
                "Nominate flows at sources as 'entry' and at sinks as 'exit'.",
            )
        if entry.find_all("power") and not entry.find_all("flow"):
            raise entry.error(f"the node {key} is nominated by power", "Give its <flow>.")
        found[key] = entry
    return found


def _narrowed(limits: Limits, nomination: XmlElement, tag: str, quantity: str) -> Limits:
    lower, upper = limits
    for element in nomination.find_all(tag):
        bound = element.attributes.get("bound", "").lower()
        if bound not in ("lower", "upper", "both"):
            raise element.error(f"the bound {bound!r} is unknown", "Write lower, upper or both.")
        value = _value(element, quantity)
        lower = lower if bound == "upper" else max(lower, value)
        upper = upper if bound == "lower" else min(upper, value)
    return lower, upper


def _pressure_limits(node: XmlElement, nomination: XmlElement | None) -> Limits:
    limits = _quantity(node, "pressureMin", "pressure"), _quantity(node, "pressureMax", "pressure")
    return limits if nomination is None else _narrowed(limits, nomination, "pressure", "pressure")


def _junction(node: XmlElement, lower: float, upper: float) -> Record:
    return {
        **{key: node.attributes.get(key) for key in ("id", "x", "y")},
        "p_min": lower,
        "p_max": upper,
        "elevation": _quantity(node, "height", "length", 0),
    }


def _boundary(
    node: XmlElement, nomination: XmlElement | None, density: float
) -> tuple[str, Record]:
    """A source or sink that the scenario does not nominate has no flow."""
    lower = upper = 0.0
    if nomination is not None and nomination.find_all("flow"):
        lower, upper = _narrowed((0, math.inf), nomination, "flow", "volume flow")
        default = None if upper == math.inf else math.inf
        upper = min(upper, _quantity(node, "flowMax", "volume flow", default))
    kind, flow = ("receipt", "injection") if node.tag == "source" else ("delivery", "withdrawal")
    record: Record = dict.fromkeys(("id", "junction_id"), node.attributes.get("id"))
    return kind, {**record, f"{flow}_min": lower * density, f"{flow}_max": upper * density}


def _arc(arc: XmlElement, density: float) -> tuple[str, Record]:
    match arc.tag:
        case "pipe":
            return "pipe", _pipe(arc)
        case "shortpipe":
            return "short_pipe", {}
        case "valve":
            return "valve", {}
        case "compressorstation":
            return "compressor", {**_station(arc, density), "directionality": 1}
        case "controlvalve":
            return "regulator", {
                **_station(arc, density),
                "p_drop_min": _quantity(arc, "pressureDifferentialMin", "pressure", 0),
                "p_drop_max": _quantity(arc, "pressureDifferentialMax", "pressure", math.inf),
                "is_bidirectional": 0,
            }
        case "resistor" if arc.find_all("pressureLoss"):
            return "loss_resistor", {"p_loss": _quantity(arc, "pressureLoss", "pressure")}
        case "resistor":
            return "resistor", {
                "drag": _quantity(arc, "dragFactor", "number"),
                "diameter": _quantity(arc, "diameter", "diameter"),
            }
    raise _unknown(
        arc, ("pipe", "shortPipe", "valve", "compressorStation", "controlValve", "resistor")
    )


def _pipe(arc: XmlElement) -> Record:
    return {
        "length": _quantity(arc, "length", "length"),
        "diameter": _quantity(arc, "diameter", "diameter"),
        "roughness": _quantity(arc, "roughness", "diameter"),
        "p_min": _quantity(arc, "pressureMin", "pressure", 0),
        "p_max": _quantity(arc, "pressureMax", "pressure", math.inf),
    }


def _station(arc: XmlElement, density: float) -> Record:
    return {
        "flow_min": _quantity(arc, "flowMin", "volume flow", 0) * density,
        "flow_max": _quantity(arc, "flowMax", "volume flow", math.inf) * density,
        "inlet_p_min": _quantity(arc, "pressureInMin", "pressure", 0),
        "outlet_p_max": _quantity(arc, "pressureOutMax", "pressure", math.inf),
        "has_bypass": arc.attributes.get("internalbypassrequired", "1"),
    }


def _gas(sources: list[XmlElement], pressure: float, density: float) -> Gas:
    """Average the sources. Compressibility is the AGA formula's at the typical `pressure`."""

    def mean(tag: str, quantity: str) -> float:
        value = fmean(_quantity(source, tag, quantity) for source in sources)
        if quantity != "number" and not 0 < value < math.inf:
            raise sources[0].error(f"the sources' {tag} is {value:g}", "Give a positive value.")
        return value

    temperature = mean("gasTemperature", "temperature")
    reduced_pressure = pressure / mean("pseudocriticalPressure", "pressure")
    reduced_temperature = temperature / mean("pseudocriticalTemperature", "temperature")
    a, b, c = (mean(f"coefficient-{letter}-heatCapacity", "number") for letter in "ABC")
    heat_capacity = a + (b + c * temperature) * temperature
    if not heat_capacity > GAS_CONSTANT:
        raise sources[0].error(
            f"the sources' heat capacity is {heat_capacity:g} J/(mol K)",
            "Check the three heatCapacity coefficients.",
        )
    values = {
        "temperature": temperature,
        "gas_molar_mass": mean("molarMass", "molar mass"),
        "compressibility_factor": 1 + reduced_pressure * (0.257 - 0.533 / reduced_temperature),
        "specific_heat_capacity_ratio": heat_capacity / (heat_capacity - GAS_CONSTANT),
        "energy_factor": 1 / mean("calorificValue", "calorific value"),
        "standard_density": density,
    }
    places = dict.fromkeys(values, f"line {sources[0].line}")
    return read_properties(Globals(sources[0].source, values, places))[0]


def _table(source: str, kind: str, rows: list[tuple[int, Record]]) -> Table:
    lines, records = zip(*rows, strict=True)
    columns = {name: object_array([record[name] for record in records]) for name in records[0]}
    return Table(source, kind, columns, np.array(lines, dtype=np.int64))


def _unmodelled(arcs: list[XmlElement], boundary: XmlElement) -> list[str]:
    notes = []
    if any(arc.tag == "compressorstation" for arc in arcs):
        notes.append("compressor maps")
    if any(_quantity(arc, tag, "number", 0) for arc in arcs for tag in _STATION_LOSSES):
        notes.append("pressure losses inside stations")
    for tag, words in _PASSIVE.items():
        if any(arc.tag == tag and arc.find_all("flowMax") for arc in arcs):
            notes.append(f"flow limits of {words}")
    (scenario,) = boundary.find_all("scenario")
    tags = {item.tag for node in scenario.find_all("node") for item in node.children}
    if tags & {"contractpressuremin", "contractpressuremax"}:
        notes.append("contract pressures")
    return notes
