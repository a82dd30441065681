"""Units of measure, and their conversion to SI."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..text.csv_data import column_name

BAR = 1e5
MEGAWATT = 1e6
KILOTONNE = 1e6
ATMOSPHERE = 101_325.0
PSI = 6894.757293168
MILE = 1609.344
INCH = 0.0254
HORSEPOWER = 745.69987158227
DAY = 86_400.0
MILLION_CUBIC_FEET = 1e6 * 0.3048**3
GAS_CONSTANT = 8.314


@dataclass(frozen=True)
class Unit:
    """The value in SI is `factor` × the value + `offset`."""

    factor: float
    offset: float = 0.0


_LENGTHS = {
    **dict.fromkeys(("m", "meter", "metre"), Unit(1)),
    **dict.fromkeys(("mi", "mile", "miles"), Unit(MILE)),
    **dict.fromkeys(("in", "inch", "inches"), Unit(INCH)),
    "km": Unit(1e3),
    "cm": Unit(1e-2),
    "mm": Unit(1e-3),
    "ft": Unit(0.3048),
}
# Spelt as `column_name` leaves them: kg/s is kg_s.
_UNITS: Mapping[str, Mapping[str, Unit]] = {
    "length": _LENGTHS,
    "diameter": _LENGTHS,
    "pressure": {
        "pa": Unit(1),
        "kpa": Unit(1e3),
        "mpa": Unit(1e6),
        **dict.fromkeys(("bar", "bara"), Unit(BAR)),
        **dict.fromkeys(("psi", "psia"), Unit(PSI)),
        "barg": Unit(BAR, ATMOSPHERE),
        "psig": Unit(PSI, ATMOSPHERE),
    },
    "flow": {
        **dict.fromkeys(("kg_s", "kg_per_s"), Unit(1)),
        "kg_h": Unit(1 / 3600),
        "t_h": Unit(1 / 3.6),
    },
    "power": {"w": Unit(1), "kw": Unit(1e3), "mw": Unit(1e6), "hp": Unit(HORSEPOWER)},
    "mass": {"kg": Unit(1), "t": Unit(1e3), "kt": Unit(1e6)},
    "price": {
        **dict.fromkeys(("kg", "per_kg", "usd_kg", "usd_per_kg"), Unit(1)),
        **dict.fromkeys(("t", "per_t", "usd_t", "usd_per_t"), Unit(1e-3)),
    },
    "volume flow": {
        "m_cube_per_s": Unit(1),
        "m_cube_per_hour": Unit(1 / 3600),
        "1000m_cube_per_hour": Unit(1 / 3.6),
    },
    "temperature": {
        "k": Unit(1),
        **dict.fromkeys(("celsius", "c"), Unit(1, 273.15)),
        **dict.fromkeys(("fahrenheit", "f"), Unit(5 / 9, 459.67 * 5 / 9)),
    },
    "molar mass": {
        **dict.fromkeys(("kg_per_kmol", "kg_kmol", "g_mol"), Unit(1e-3)),
        "kg_mol": Unit(1),
    },
    "density": dict.fromkeys(("kg_per_m_cube", "kg_m3", "kg_m³"), Unit(1)),
    "calorific value": {"mj_per_m_cube": Unit(1e6)},
    "speed": {"m_s": Unit(1), "ft_s": Unit(0.3048)},
}


_STANDARD_FLOW = re.compile(
    r"(?:(?P<multiple>k|1000|mm?|million)_?)?(?P<reference>[sn])(?:m_?3|cm)_?(?:per_)?"
    r"(?P<time>s|h|hr|hour|d|day)"
)


def find_unit(quantity: str, spelling: str) -> Unit | None:
    """Return the unit of a quantity that is spelt so, in any letter case."""
    return _UNITS.get(quantity, {}).get(column_name(spelling))


def standard_volume_flow(spelling: str) -> tuple[float, float] | None:
    """Return the m³/s of a unit such as Sm3/h or 1000 Nm3/d, and its reference temperature."""
    found = _STANDARD_FLOW.fullmatch(column_name(spelling).replace("³", "3"))
    if found is None:
        return None
    multiple = {None: 1.0, "k": 1e3, "1000": 1e3}.get(found["multiple"], 1e6)
    seconds = {"s": 1.0, "h": 3600.0, "d": DAY}[found["time"][0]]
    return multiple / seconds, 273.15 if found["reference"] == "n" else 288.15


def unit_remedy(quantity: str) -> str:
    """Return the sentence that lists the units of a quantity."""
    known = ", ".join(_UNITS.get(quantity, ()))
    if quantity == "flow":
        known += ", or Sm3 (at 15 °C) or Nm3 (at 0 °C) per s, h or d, also as 1000 Sm3 and MSm3"
    return f"Use one of: {known}." if known else "Give it without a unit."


def customary_factors(density: float) -> dict[str, float]:
    """Return the SI value of psi, miles, inches, hp, MMSCFD and MMSCF, by quantity."""
    return {
        "pressure": PSI,
        "length": MILE,
        "diameter": INCH,
        "power": HORSEPOWER,
        "flow": MILLION_CUBIC_FEET * density / DAY,
        "mass": MILLION_CUBIC_FEET * density,
        "price": DAY / (MILLION_CUBIC_FEET * density),  # as GasModels converts it
    }
