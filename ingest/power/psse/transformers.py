"""PSS/E transformers as branches. One of three windings is three branches and a star bus."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats, Ints

from ...text.table import Column, Table
from ..case import Note, some_ids
from .records import RawFile

_RATES = ("rate_a", "rate_b", "rate_c")
# The status that takes out only the first, the second or the third winding.
_WINDING_OUT = (4, 2, 3)


def transformers(file: RawFile, bus: Table, notes: list[Note]) -> tuple[list[Table], Table]:
    """Return tables of branches, and the table of star buses.

    Each winding has an ideal ratio t at its bus, and the impedances lie between those ratios.
    """
    head, impedances = file.tables["transformer"], file.tables["impedances"]
    three = head.integers("k", 0) != 0
    for code, top in (("cw", 3), ("cz", 3), ("cm", 2), ("status", 4)):
        values = head.integers(code, 1)
        outside = (values < 0) | (values > top)
        head.refuse(outside, f"this transformer's {code.upper()} is unknown", f"Give 1 to {top}.")
    windings = [file.tables[f"winding_{number}"] for number in (1, 2, 3)]
    heads = [head, head, head.take(three)]
    buses = [np.abs(own.integers(end)) for own, end in zip(heads, "ijk", strict=True)]
    kv = [
        bus["base_kv"][own.lookup(ids, bus["id"], "bus")]
        for own, ids in zip(heads, buses, strict=True)
    ]
    ratios = [_ratio(*winding) for winding in zip(heads, windings, kv, strict=True)]
    z12 = _impedance(head, impedances, "12", file.base_mva)
    magnetising = _magnetising(head, impedances, windings[0], kv[0], file.base_mva)
    status = head.integers("status", 1)

    def branches(
        own: Table, number: int, rows: Column, t_bus: Ints, z: Column, **more: Column
    ) -> Table:
        """Return a winding's branches, of which `rows` picks those of `own`."""
        winding = windings[number].take(rows)
        columns = {
            "f_bus": buses[number][rows],
            "t_bus": t_bus,
            "r": z.real,
            "x": z.imag,
            "shift": winding.numbers("ang", 0.0),
            **{rate: winding.numbers(rate, 0.0) for rate in _RATES},
            "circuit": own.texts("circuit", "1")[rows],
            "name": own.texts("name", "")[rows],
            **more,
        }
        if not number:  # it lies at the bus, and our shunts lie behind the tap
            shunt = magnetising[rows] * more["tap"] ** 2
            columns |= {"g_fr": shunt.real, "b_fr": shunt.imag}
        return Table(file.source, "branch", columns, own.places[rows])

    two, far = ~three, ratios[1][~three]
    on = (status[two] != 0).astype(np.int64)
    found = [
        branches(
            head, 0, two, buses[1][two], z12[two] * far**2, tap=ratios[0][two] / far, status=on
        )
    ]

    stars = 10 ** len(str(bus["id"].max(initial=0))) + 1 + np.arange(three.sum())
    z23, z31 = (
        _impedance(heads[2], impedances.take(three), p, file.base_mva) for p in ("23", "31")
    )
    half = (z12[three] + z23 + z31) / 2
    for number, z in enumerate((half - z23, half - z31, half - z12[three])):
        rows = three if number < 2 else np.ones(len(stars), dtype=bool)
        on = ((status[three] != 0) & (status[three] != _WINDING_OUT[number])).astype(np.int64)
        found.append(
            branches(heads[number], number, rows, stars, z, tap=ratios[number][rows], status=on)
        )
    notes += _unused_controls(heads, windings)
    if len(stars):
        text = (
            "each three-winding transformer is three branches that meet at a new bus, "
            f"{some_ids(stars)}, whose voltage may lie between 0.5 and 1.5."
        )
        notes.append(Note(text, warns=False))
    home = bus.take(heads[2].lookup(buses[0][three], bus["id"], "bus"))
    columns = {
        "id": stars,
        "name": heads[2].texts("name", "star"),
        "type": np.where(status[three] == 0, 4, 1),
        **{name: home[name] for name in ("base_kv", "area", "zone", "owner")},
        "vm": impedances.take(three).numbers("vm", 1.0),
        "va": impedances.take(three).numbers("va", 0.0),
        "vmin": np.full(len(stars), 0.5),
        "vmax": np.full(len(stars), 1.5),
    }
    return found, Table(file.source, "bus", columns, heads[2].places)


def _nominal(winding: Table, kv: Floats, needed: Column) -> Floats:
    """Return a winding's nominal voltage in per unit of its bus."""
    nominal = winding.numbers("nomv", 0.0)
    stated = needed & (nominal != 0)
    winding.refuse(stated & (kv <= 0), "this winding's bus has no base kV", "Give the bus one.")
    return np.divide(nominal, kv, out=np.ones(len(kv)), where=stated)


def _ratio(head: Table, winding: Table, kv: Floats) -> Floats:
    """Return the turns ratio in per unit of the bus; CW says that it is so, in kV, or of NOMV."""
    code = head.integers("cw", 1)
    winding.refuse(
        (code == 2) & (kv <= 0), "this winding's bus has no base kV", "Give the bus one."
    )
    unit = np.where(code == 2, kv, 1.0)
    stated = winding.numbers("windv", 0.0)  # MATPOWER writes 0 for the default
    ratio = np.where(stated == 0, 1.0, stated / unit) * _nominal(winding, kv, code == 3)
    winding.refuse(~(ratio > 0), "this winding's ratio is not positive", "Correct WINDV.")
    return np.asarray(ratio)


def _own_base(impedances: Table, pair: str, base: float, needed: Column) -> Floats:
    own = np.where(needed, impedances.numbers(f"s{pair}", base), base)
    impedances.refuse(own <= 0, "the winding's MVA base is not positive", "Correct SBASE.")
    return own


def _impedance(head: Table, impedances: Table, pair: str, base: float) -> Column:
    """Return per unit on the system's base; CZ says that it is so, on the winding's, or in W."""
    code = head.integers("cz", 1)
    own = _own_base(impedances, pair, base, code > 1)
    r, x = impedances.numbers(f"r{pair}", 0.0), impedances.numbers(f"x{pair}")
    r = np.where(code == 3, r / (1e6 * own), r)
    impedances.refuse((code == 3) & (r > x), "the load loss exceeds the impedance", "Correct it.")
    x = np.where(code == 3, np.sqrt(np.abs(x**2 - r**2)), x)
    return np.asarray((r + 1j * x) * base / own)


def _magnetising(head: Table, impedances: Table, winding: Table, kv: Floats, base: float) -> Column:
    """Return per unit on the system's base; with CM = 2 it is a loss in W and a current."""
    measured = head.integers("cm", 1) == 2
    first, second = head.numbers("mag1", 0.0), head.numbers("mag2", 0.0)
    own = _own_base(impedances, "12", base, measured)
    g = first / (1e6 * own)
    b = -np.sqrt(np.maximum(second**2 - g**2, 0))
    converted = (g + 1j * b) * own / base / _nominal(winding, kv, measured) ** 2
    return np.where(measured, converted, first + 1j * second)


def _unused_controls(heads: list[Table], windings: list[Table]) -> list[Note]:
    notes = []
    for field, warns, text in (
        ("cod", False, "taps and phase shifts stay as they are, though the file controls them"),
        ("tab", True, "impedance correction tables are not applied"),
    ):
        pairs = zip(heads, windings, strict=True)
        buses = [np.abs(h.integers("i"))[w.numbers(field, 0.0) > 0] for h, w in pairs]
        if len(ids := np.unique(np.concatenate(buses))):
            notes.append(Note(f"{text}, on transformers at bus {some_ids(ids)}.", warns))
    return notes
