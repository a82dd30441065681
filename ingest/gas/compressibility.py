"""How the density of a gas follows its pressure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.expression import Expression

from .properties import MOLAR_MASS_OF_AIR, Gas, molar_mass_of
from .units import ATMOSPHERE, BAR, GAS_CONSTANT, PSI

Values = TypeVar("Values", Floats, Expression)

# The specific gravities of natural gas, to which the CNGA correlation was fitted.
_GRAVITIES = (0.54, 0.80)


@dataclass(frozen=True)
class EquationOfState:
    """ρ = p (1 + b p) / c², so that Z falls as 1 / (1 + b p). The `slope` b is per bar."""

    sound_speed: float
    slope: float = 0.0

    def density(self, pressure: Values) -> Values:
        """Return ρc², in bar: the pressure that an ideal gas of this density would have."""
        return pressure + self.slope * pressure**2 if self.slope else pressure

    def pseudo_pressure(self, pressure: Values) -> Values:
        """Return the integral of `density` over pressure, in bar²."""
        ideal = pressure**2 / 2
        return ideal + self.slope / 3 * pressure**3 if self.slope else ideal


def real_gas(
    gas: Gas, operational: bool, compressibility: str, notes: list[str]
) -> EquationOfState | None:
    """Return the law of a gas whose compressibility varies, or None where it stays constant."""
    constant = f"compressibility is constant, with a speed of sound of {gas.sound_speed:.4g} m/s"
    if compressibility == "constant":
        setting = "compressibility=variable" if operational else "model=operations"
        notes.append(f"{constant}. {setting} lets it follow pressure.")
        return None
    molar_mass, temperature = molar_mass_of(gas), gas.temperature
    if molar_mass is None or temperature is None:
        notes.append(
            f"{constant}. To let it follow pressure, give the gas a temperature and a "
            "gas_molar_mass or gas_specific_gravity."
        )
        return None
    ideal = GAS_CONSTANT * temperature / molar_mass
    stated, gravity = gas.sound_speed**2 / ideal, molar_mass / MOLAR_MASS_OF_AIR
    if gas.compressibility_pressure is not None:
        pressure = gas.compressibility_pressure
        rate = (1 / stated - 1) / (pressure - ATMOSPHERE)
        if not -1e-8 < rate < 2e-7:
            raise InputError(
                f"The gas would have Z = {stated:.3g} at {pressure / BAR:g} bar.\nCheck its "
                "compressibility_pressure, which is in Pa, and its compressibility_factor."
            )
        origin = f"through Z = {stated:.3g} at {pressure / BAR:g} bar"
    elif _GRAVITIES[0] <= gravity <= _GRAVITIES[1]:
        # 1/Z = 1 + 344,400 p 10^(1.785 G) / T^3.825, in psig and degrees Rankine.
        rate = 344_400 * 10 ** (1.785 * gravity) / (1.8 * temperature) ** 3.825 / PSI
        at_50_bar = 1 / (1 + rate * (50 * BAR - ATMOSPHERE))
        origin = (
            f"by the CNGA correlation (Z = {at_50_bar:.3f} at 50 bar), in place of the file's "
            f"Z = {stated:.3g}"
        )
    else:
        notes.append(
            f"{constant}, as a specific gravity of {gravity:.2g} is not that of natural gas. To "
            "let it follow pressure, give the gas a compressibility_pressure."
        )
        return None
    notes.append(f"compressibility follows pressure {origin}. compressibility=constant keeps it.")
    in_vacuum = 1 - rate * ATMOSPHERE
    return EquationOfState((ideal / in_vacuum) ** 0.5, rate * BAR / in_vacuum)
