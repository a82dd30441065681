"""The properties of the gas, and the units that a file's global values declare."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from workbench.model.errors import InputError

from ..text.table import cell_number, cell_text
from .units import ATMOSPHERE, customary_factors

GAS_CONSTANT = 8.314
MOLAR_MASS_OF_AIR = 0.02896
# In kg/mol: above any gas that flows in a pipeline, and below hydrogen's value in g/mol.
LARGEST_MOLAR_MASS = 0.5


@dataclass(frozen=True, kw_only=True)
class Gas:
    """The gas in a network, in SI units.

    `energy_factor` (m³/J) and `standard_density` (kg/m³) turn a generator's heat into fuel.
    `atmospheric_density`, at 1 atm and the gas's temperature, turns MMSCFD into kg/s.
    """

    sound_speed: float
    specific_heat_capacity_ratio: float = 1.4
    energy_factor: float | None = None
    standard_density: float | None = None
    atmospheric_density: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"The gas has {name} = {value}.\nGive a positive number.")
        if self.specific_heat_capacity_ratio <= 1:
            raise InputError(
                f"The gas has specific_heat_capacity_ratio = {self.specific_heat_capacity_ratio}."
                "\nGive a number above 1; natural gas has about 1.3."
            )

    def customary_factors(self) -> dict[str, float]:
        """Return the SI value of each quantity's US customary unit."""
        return customary_factors(self.atmospheric_density or ATMOSPHERE / self.sound_speed**2)


@dataclass(frozen=True)
class Globals:
    """The values of a file that belong to no table; `places` says where each stands."""

    source: str
    values: Mapping[str, object]
    places: Mapping[str, str] = field(default_factory=dict)

    def error(self, name: str, problem: str, remedy: str) -> InputError:
        place = f", {self.places[name]}" if name in self.places else ""
        return InputError(f"{self.source}{place}: {problem}.\n{remedy}")

    def optional(self, name: str, above: float = 0) -> float | None:
        """Return a value that must exceed `above`, or None if the file lacks it."""
        if cell_text(self.values.get(name)) == "":
            return None
        try:
            value = cell_number(self.values[name])
        except ValueError as error:
            raise self.error(name, f"in {name}, {error}", "Write a plain number.") from None
        # The limits on magnitude keep squares and quotients of these values finite.
        if not max(above, 1e-30) < value < 1e30:
            raise self.error(name, f"{name} is {value:g}", f"Give a number above {above:g}.")
        return value

    def required(self, name: str, purpose: str) -> float:
        value = self.optional(name)
        if value is None:
            raise self.error(name, f"{name} is missing, and is needed {purpose}", f"Add {name}.")
        return value

    def flag(self, name: str) -> bool:
        word = cell_text(self.values.get(name)).lower()
        if word not in ("", "0", "1", "false", "true"):
            raise self.error(name, f"{name} is {word[:40]!r}", "Write 0 or 1.")
        return word in ("1", "true")


def read_properties(given: Globals) -> tuple[Gas, dict[str, float]]:
    """Return the gas, and for each quantity the factor that takes the file's values to SI."""
    gravity = given.optional("gas_specific_gravity")
    molar_mass = given.optional("gas_molar_mass") or (gravity and gravity * MOLAR_MASS_OF_AIR)
    if molar_mass and molar_mass > LARGEST_MOLAR_MASS:
        raise given.error(
            "gas_molar_mass" if given.optional("gas_molar_mass") else "gas_specific_gravity",
            f"the gas would have a molar mass of {molar_mass:g} kg/mol",
            "Natural gas has about 0.018 kg/mol, or a specific gravity of 0.6.",
        )
    temperature = given.optional("temperature", above=100)
    sound_speed = given.optional("sound_speed")
    if sound_speed is None:
        purpose = "where sound_speed is not given"
        sound_speed = math.sqrt(
            given.required("compressibility_factor", purpose)
            * GAS_CONSTANT
            * given.required("temperature", purpose)
            / (molar_mass or given.required("gas_molar_mass", purpose))
        )
    density = None
    if molar_mass and temperature:
        density = ATMOSPHERE * molar_mass / (GAS_CONSTANT * temperature)
    per_unit = given.flag("is_per_unit") or given.flag("per_unit")
    bases = _per_unit_bases(given, sound_speed) if per_unit else {}
    energy_factor = given.optional("energy_factor")
    gas = Gas(
        sound_speed=sound_speed,
        specific_heat_capacity_ratio=given.optional("specific_heat_capacity_ratio", 1) or 1.4,
        energy_factor=energy_factor and energy_factor * bases.get("flow", 1),
        standard_density=given.optional("standard_density"),
        atmospheric_density=density,
    )
    factors = gas.customary_factors() if _is_customary(given) else {}
    return gas, {key: factors.get(key, 1) * bases.get(key, 1) for key in factors | bases}


def _per_unit_bases(given: Globals, sound_speed: float) -> dict[str, float]:
    pressure, length, flow = (
        given.required(f"base_{name}", "where is_per_unit is 1")
        for name in ("pressure", "length", "flow")
    )
    seconds = given.optional("base_time") or length / sound_speed
    # matgas divides power by the base flow, and leaves diameters as they are.
    return {
        "pressure": pressure,
        "length": length,
        "flow": flow,
        "power": flow,
        "mass": flow * seconds,
    }


def _is_customary(given: Globals) -> bool:
    units = cell_text(given.values.get("units")).lower()
    if units not in ("", "si", "usc", "english"):
        raise given.error("units", f"the units {units[:40]!r} are unknown", "Write 'si' or 'usc'.")
    return units in ("usc", "english") or (not units and given.flag("is_english_units"))
