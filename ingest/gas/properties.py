"""The properties of the gas, and the units that a file's global values declare."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from workbench.model.errors import InputError

from ..text.table import cell_number, cell_text
from .units import ATMOSPHERE, GAS_CONSTANT, Unit, customary_factors, standard_volume_flow

MOLAR_MASS_OF_AIR = 0.02896
# In kg/mol: above any gas that flows in a pipeline, and below hydrogen's value in g/mol.
LARGEST_MOLAR_MASS = 0.5
# No pipeline runs at this many psi, and none is scaled by fewer Pa.
_LARGEST_PSI = 2e4
DEFAULT_HEAT_RATIO = "the gas has no specific_heat_capacity_ratio, so compressors work with 1.4."


@dataclass(frozen=True, kw_only=True)
class Gas:
    """The gas in a network, in SI units.

    Parameters
    ----------
    sound_speed : float
        The isothermal speed of sound, √(ZRT/M), in m/s.
    specific_heat_capacity_ratio : float, default 1.4
    energy_factor, standard_density : float, optional
        In m³/J and kg/m³. They turn a generator's heat into fuel.
    atmospheric_density : float, optional
        At 1 atm and the gas's temperature. It turns MMSCFD into kg/s.
    temperature, gas_molar_mass, gas_specific_gravity : float, optional
        In K, kg/mol and relative to air. With the temperature and either of the others,
        ``model="operations"`` lets compressibility follow pressure.
    compressibility_pressure : float, optional
        The pressure in Pa at which `sound_speed` holds. The curve of compressibility then passes
        through that point, instead of following the correlation for natural gas.

    Raises
    ------
    InputError
        If a value is not a positive number.
    """

    sound_speed: float
    specific_heat_capacity_ratio: float = 1.4
    energy_factor: float | None = None
    standard_density: float | None = None
    atmospheric_density: float | None = None
    temperature: float | None = None
    gas_molar_mass: float | None = None
    gas_specific_gravity: float | None = None
    compressibility_pressure: float | None = None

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


def molar_mass_of(gas: Gas) -> float | None:
    """Return the molar mass in kg/mol, if the gas has one or a specific gravity."""
    gravity = gas.gas_specific_gravity
    return gas.gas_molar_mass or (gravity and gravity * MOLAR_MASS_OF_AIR)


def estimated_standard_density(gas: Gas) -> float | None:
    """Return the density at 1 atm and the gas's temperature; GasModels goes by specific gravity."""
    if gas.gas_specific_gravity is None or gas.temperature is None:
        return gas.atmospheric_density
    molar_mass = gas.gas_specific_gravity * MOLAR_MASS_OF_AIR
    return ATMOSPHERE * molar_mass / (GAS_CONSTANT * gas.temperature)


def volume_flow_unit(gas: Gas, spelling: str, place: str, notes: list[str]) -> Unit | None:
    """Return what turns standard cubic metres into kg/s, or None for another unit."""
    found = standard_volume_flow(spelling)
    if found is None:
        return None
    volume, temperature = found
    density, origin = gas.standard_density, "the gas's standard_density"
    if density is None:
        molar_mass = molar_mass_of(gas)
        if molar_mass is None:
            raise InputError(
                f"{place}: a flow in standard cubic metres needs the gas's density.\n"
                "Add standard_density, gas_molar_mass or gas_specific_gravity to the gas."
            )
        density = ATMOSPHERE * molar_mass / (GAS_CONSTANT * temperature)
        origin = f"an ideal gas at 1 atm and {temperature - 273.15:g} °C; give standard_density"
    notes.append(f"flows in cubic metres are converted at {density:.4g} kg/m³ ({origin}).")
    return Unit(volume * density)


@dataclass(frozen=True)
class Globals:
    """The values of a file that belong to no table; `places` says where each stands.

    `notes` gathers what had to be assumed in reading them.
    """

    source: str
    values: Mapping[str, object]
    places: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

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
    if given.optional("specific_heat_capacity_ratio", 1) is None:
        given.notes.append(DEFAULT_HEAT_RATIO)
    energy_factor = given.optional("energy_factor")
    gas = Gas(
        sound_speed=sound_speed,
        specific_heat_capacity_ratio=given.optional("specific_heat_capacity_ratio", 1) or 1.4,
        energy_factor=energy_factor and energy_factor * bases.get("flow", 1),
        standard_density=given.optional("standard_density"),
        atmospheric_density=density,
        temperature=temperature,
        gas_molar_mass=given.optional("gas_molar_mass"),
        gas_specific_gravity=gravity,
        compressibility_pressure=given.optional("compressibility_pressure", 2 * ATMOSPHERE),
    )
    factors = gas.customary_factors() if _is_customary(given) else {}
    if factors and bases.get("pressure", 0) > _LARGEST_PSI:
        # GasModels goes to SI before it scales, and leaves the name of the old units behind.
        given.notes.append("the file is per unit on SI bases, so its US units are not applied.")
        factors = {}
    return gas, {key: factors.get(key, 1) * bases.get(key, 1) for key in factors | bases}


def _per_unit_bases(given: Globals, sound_speed: float) -> dict[str, float]:
    pressure, length = (
        given.required(f"base_{name}", "where is_per_unit is 1") for name in ("pressure", "length")
    )
    flow = given.optional("base_flow")
    if flow is None:
        flow = pressure / sound_speed
        given.notes.append(
            f"the file has no base_flow, so it is base_pressure / sound_speed = {flow:.6g} kg/s, "
            "as in GasModels."
        )
    seconds = given.optional("base_time") or length / sound_speed
    # matgas divides power by the base flow, and leaves diameters as they are.
    return {
        "pressure": pressure,
        "length": length,
        "flow": flow,
        "power": flow,
        "mass": flow * seconds,
        "price": 1 / flow,
    }


def _is_customary(given: Globals) -> bool:
    units = cell_text(given.values.get("units")).lower()
    if units not in ("", "si", "usc", "english"):
        raise given.error("units", f"the units {units[:40]!r} are unknown", "Write 'si' or 'usc'.")
    # GasModels keeps these flags up to date as it converts, and never touches `units`.
    english, si = (is_flagged(given, system) for system in ("english", "si"))
    if english and si:
        raise given.error(
            "english_units", "the file is flagged as both English and SI units", "Clear one flag."
        )
    return english or (units in ("usc", "english") and not si)


def is_flagged(given: Globals, system: str) -> bool:
    """Tell whether a file has the flag of the "english" or the "si" units set."""
    return given.flag(f"{system}_units") or given.flag(f"is_{system}_units")
