"""PSS/E RAW files, versions 33 to 35."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...text.table import Column, Table
from ..case import Case, Note, announced, checked_case, some_ids
from .records import RawFile, read_records
from .transformers import transformers

_BUS = {"base_kv": 0, "type": 1, "area": 1, "zone": 1, "owner": 1, "vm": 1, "va": 0}
_GEN = {"pg": 0, "qg": 0, "qmax": 9999, "qmin": -9999, "vg": 1, "pmax": 9999, "pmin": -9999}
_RATES = {"rate_a": 0, "rate_b": 0, "rate_c": 0}
_STATUS = {"status": 1}


def parse_raw(text: str, source: str, name: str) -> Case:
    """Return the checked case of a RAW file's text. It has no costs."""
    file, notes = read_records(text, source), list[Note]()
    bus = _picked(file.tables["bus"], "bus", ["id"], _BUS | {"vmax": 1.1, "vmin": 0.9})
    bus = bus.assign(name=file.tables["bus"].texts("name", ""))
    checked_case(Case(source, name, file.base_mva, {"bus": bus}))
    with np.errstate(all="ignore"):  # the checks refuse what overflows
        windings, stars = transformers(file, bus, notes)
        windings_in_order = _joined(windings)
        tables = {
            "bus": _joined([bus, stars]),
            "load": _loads(file.tables["load"], bus, notes),
            "shunt": _shunts(file, notes),
            "gen": _generators(file, notes),
            "branch": _joined(
                [
                    *_lines(file),
                    windings_in_order.take(np.argsort(windings_in_order.places, kind="stable")),
                ]
            ),
            "dcline": _joined([_two_terminal_lines(file), _vsc_lines(file)]),
        }
    notes += _left_out(file, tables["dcline"])
    case = checked_case(Case(source, name, file.base_mva, tables))
    return replace(case, assumptions=announced(source, notes))


def _picked(
    table: Table, kind: str, required: Sequence[str], defaults: Mapping[str, float]
) -> Table:
    columns: dict[str, Column] = {name: table.integers(name) for name in required}
    columns |= {name: table.numbers(name, float(value)) for name, value in defaults.items()}
    return Table(table.source, kind, columns, table.places)


def _joined(tables: Sequence[Table]) -> Table:
    """Return the rows of all; a column that a table lacks is blank there, and takes its default."""
    blanks: dict[str, object] = {}
    for table in tables:
        blanks |= {n: "" if cells.dtype == object else np.nan for n, cells in table.columns.items()}
    columns = {
        name: np.concatenate([t[name] if name in t else np.full(len(t), blank) for t in tables])
        for name, blank in blanks.items()
    }
    return replace(tables[0], columns=columns, places=np.concatenate([t.places for t in tables]))


def _loads(table: Table, bus: Table, notes: list[Note]) -> Table:
    load = _picked(table, "load", ["bus"], _STATUS)
    pl, ql, ip, iq, yp, yq, dp, dq, running = (
        table.numbers(name, 0.0)
        for name in ("pl", "ql", "ip", "iq", "yp", "yq", "dgenp", "dgenq", "dgenf")
    )
    vm, on = bus["vm"][table.lookup(load["bus"], bus["id"], "bus")], load["status"] > 0
    if len(ids := np.unique(load["bus"][on & np.any([ip, iq, yp, yq], axis=0)])):
        text = f"loads of constant current or admittance, at bus {some_ids(ids)}, become constant"
        notes.append(Note(f"{text} power at the file's voltage."))
    if len(ids := np.unique(load["bus"][on & (running > 0) & np.any([dp, dq], axis=0)])):
        text = f"distributed generation at bus {some_ids(ids)} is taken off the load."
        notes.append(Note(text, warns=False))
    return load.assign(
        pd=pl + vm * ip + vm**2 * yp - (running > 0) * dp,
        qd=ql + vm * iq - vm**2 * yq - (running > 0) * dq,
    )


def _shunts(file: RawFile, notes: list[Note]) -> Table:
    fixed = _picked(file.tables["fixed shunt"], "shunt", ["bus"], _STATUS | {"gs": 0, "bs": 0})
    switched = _picked(file.tables["switched shunt"], "shunt", ["bus"], _STATUS)
    if len(ids := switched["bus"][switched["status"] > 0]):
        text = f"switched shunts stay at their initial admittance, at bus {some_ids(ids)}."
        notes.append(Note(text, warns=False))
    return _joined([fixed, switched.assign(bs=file.tables["switched shunt"].numbers("binit", 0.0))])


def _generators(file: RawFile, notes: list[Note]) -> Table:
    table = file.tables["generator"]
    gen = _picked(table, "gen", ["bus"], _GEN | _STATUS | {"mbase": file.base_mva})
    on = gen["status"] > 0
    if len(
        ids := gen["bus"][on & ((table.numbers("rt", 0.0) != 0) | (table.numbers("xt", 0.0) != 0))]
    ):
        text = f"the step-up transformers in the records of generators at bus {some_ids(ids)}"
        notes.append(Note(f"{text} are left out.", warns=False))
    if len(ids := gen["bus"][on & (gen["pmin"] <= -9999)]):
        text = f"generators at bus {some_ids(ids)} have PSS/E's default PB of -9999 MW"
        notes.append(Note(f"{text}, so they may draw power without limit; give each its own."))
    return gen.assign(machine_id=table.texts("machine_id", "1"))


def _lines(file: RawFile) -> list[Table]:
    """Return the lines, and the switching devices as branches of their reactance."""
    found = []
    for section in ("branch", "switching device"):
        table = file.tables[section]
        line = _picked(table, "branch", ["f_bus", "t_bus"], _RATES | _STATUS | {"r": 0})
        half = table.numbers("b", 0.0) / 2
        found.append(
            line.assign(
                # A negative bus number marks the metered end.
                **{end: np.abs(line[end]) for end in ("f_bus", "t_bus")},
                x=table.numbers("x", None if section == "branch" else 1e-4),
                g_fr=table.numbers("gi", 0.0),
                b_fr=table.numbers("bi", 0.0) + half,
                g_to=table.numbers("gj", 0.0),
                b_to=table.numbers("bj", 0.0) + half,
                circuit=table.texts("circuit", "1"),
                name=table.texts("name", ""),
            )
        )
    return found


def _dclines(file: RawFile, section: str, ends: list[Table], **columns: Column) -> Table:
    table = file.tables[section]
    status = (table.integers("mode", int(section == "VSC DC")) > 0).astype(np.int64)
    buses = {"f_bus": ends[0].integers("bus"), "t_bus": ends[1].integers("bus")}
    named = {"status": status, "name": table.texts("name", "")}
    return Table(file.source, "dcline", buses | named | columns, table.places)


def _two_terminal_lines(file: RawFile) -> Table:
    """Each carries up to its schedule, in MW or A, and its converters draw reactive power."""
    table, ends = file.tables["two-terminal DC"], [file.tables[f"converter_{n}"] for n in (1, 2)]
    size, kv = np.abs(table.numbers("setpoint", 0.0)), table.numbers("kv", 0.0)
    power = np.where(table.integers("mode", 0) == 2, size * kv / 1000, size)
    share = np.divide(table.numbers("resistance", 0.0) * power, kv**2, out=0 * kv, where=kv > 0)
    none, limits = np.zeros(len(table)), dict[str, Column]()
    for end, converter in zip("ft", ends, strict=True):
        angle = np.radians(np.clip(converter.numbers("anmn", 0.0), 0, 60))
        limits |= {f"qmin{end}": none, f"qmax{end}": power * np.cos(angle)}
    return _dclines(file, "two-terminal DC", ends, pminf=none, pmaxf=power, loss1=share, **limits)


def _vsc_lines(file: RawFile) -> Table:
    """Each is free within the ratings of its converters, and has their fixed losses."""
    ends, limits = [file.tables[f"VSC converter_{n}"] for n in (1, 2)], dict[str, Column]()
    for end, converter in zip("ft", ends, strict=True):
        rating = converter.numbers("smax", 0.0)
        rating = np.where(rating > 0, rating, np.inf)
        limits |= {f"pmin{end}": -rating, f"pmax{end}": rating}
        # PSS/E counts reactive power into the bus.
        limits[f"qmin{end}"] = -converter.numbers("maxq", 9999.0)
        limits[f"qmax{end}"] = -converter.numbers("minq", -9999.0)
    loss = (ends[0].numbers("aloss", 0.0) + ends[1].numbers("aloss", 0.0)) / 1000
    line = _dclines(file, "VSC DC", ends, loss0=loss, **limits)
    working = (ends[0].integers("type", 1) > 0) & (ends[1].integers("type", 1) > 0)
    return line.assign(status=line["status"] * working)


def _left_out(file: RawFile, dcline: Table) -> list[Note]:
    grids, facts = file.tables["multi-terminal DC"], file.tables["FACTS device"]
    grids.refuse(
        grids.integers("mode", 0) > 0,
        "a multi-terminal DC line is in service, and DC grids are not modelled",
        "Block it (MDC = 0), and put loads in the place of its converters.",
    )
    notes = []
    if len(names := dcline["name"][dcline["status"] > 0]):
        text = f"the DC line {some_ids(names)} is dispatched freely, up to its schedule or the"
        notes.append(Note(f"{text} rating of its converters, with linear losses and no controls."))
    if len(names := facts.texts("name", "?")[facts.integers("mode", 1) > 0]):
        notes.append(Note(f"the FACTS device {some_ids(names)} is left out."))
    if file.rated_by_current:
        text = f"the ratings of {' and '.join(file.rated_by_current)} stand for currents, and are"
        notes.append(Note(f"{text} taken as MVA at any voltage.", warns=False))
    if len(file.tables["other"]):
        notes.append(Note("the file's GNE devices and induction machines are left out."))
    if len(file.tables["area"]) > 1 or len(file.tables["inter-area transfer"]):
        notes.append(Note("the scheduled interchange of areas is not enforced.", warns=False))
    return notes
