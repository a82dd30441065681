"""Supplies and demands as they are modelled: their limits and prices, by time."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats

from .elements import Elements, ever
from .notes import Notes, follows_series, listed, named
from .settings import GasSettings

# The share of gas_price that a supply of no priority at all would cost above the first choice.
_LAST_CHOICE = 0.5
# What a transfer asks above its own bid, as a share of it, so that it does not trade with itself.
_SPREAD = 1e-3


def demands_of(
    deliveries: Elements,
    transfers: Elements,
    series: pd.DataFrame,
    settings: GasSettings,
    fuel: Collection[str],
    notes: Notes,
) -> Elements:
    """Join deliveries and transfers, each with a `target` and a `least` flow by time.

    The target of fuel is its capacity. Demands that never want gas are left out.
    """
    wave = 1 + settings.swing * np.sin(2 * np.pi * settings.times / 24)
    parts = []
    for found in (deliveries, transfers):
        frame, most = found.table, found.values("withdrawal_max")
        is_fuel = frame["id"].astype(str).isin(fuel if found is deliveries else ()).to_numpy()
        swings = ~(is_fuel | follows_series(frame, found.kind, series).to_numpy(bool))
        base = np.where(is_fuel[:, None], most, _nominated(found))
        varying = {
            "target": np.where(swings[:, None], base * wave, base),
            "least": found.values("withdrawal_min"),
            "bid_price": found.values("bid_price"),
        }
        table = frame.assign(kind=found.kind, is_fuel=is_fuel, swings=swings)
        parts.append(replace(found, table=table, varying=varying))
    demands = _joined("demand", parts)
    ids, target = demands.table["id"].to_numpy(), demands.values("target")
    wanted, is_fuel = (target > 0).any(axis=1), demands.table["is_fuel"].to_numpy(bool)
    if not settings.is_operational and (injects := (target < 0).any(axis=1)).any():
        notes.warnings.append(
            f"transfer {listed(ids[injects])}: a withdrawal below zero is taken as zero. "
            "Describe an injection as a receipt, or set model=operations."
        )
    if (starved := is_fuel & ~wanted).any():
        notes.warnings.append(
            f"delivery {listed(ids[starved])}: withdrawal_max is 0, so it gives no fuel."
        )
    swinging = demands.take(wanted & demands.table["swings"].to_numpy(bool))
    if len(swinging) and not np.allclose(wave, 1):
        notes.defaults.append(
            f"{named(swinging)}: the demand swings by ±{settings.swing:.0%} in a daily sine that "
            "the file does not have. swing=0 keeps it constant."
        )
    demands = replace(demands, varying={**demands.varying, "target": np.maximum(target, 0)})
    return _with_least(demands.take(wanted | is_fuel), "target", settings, notes)


def supplies_of(
    receipts: Elements, transfers: Elements, settings: GasSettings, notes: Notes
) -> Elements:
    """Return the receipts and, under model=operations, the transfers that inject."""
    varying = {name: receipts.values(name) for name in ("injection_max", "offer_price")}
    varying["least"] = receipts.values("injection_min")
    parts = [replace(receipts, table=receipts.table.assign(kind="receipt"), varying=varying)]
    if settings.is_operational:
        top = _nominated(transfers)
        bottom = np.where(
            transfers.values("is_dispatchable"), transfers.values("withdrawal_min"), top
        )
        offer = transfers.values("offer_price")
        varying = {
            "injection_max": np.maximum(-np.minimum(bottom, top), 0),
            "offer_price": offer,
            "least": -top,
        }
        is_two_way = ever((bottom < 0) & (top > 0))
        table = transfers.table.assign(kind="transfer", is_two_way=is_two_way)
        offers = replace(transfers, table=table, varying=varying)
        if (injects := ever(varying["injection_max"] > 0)).any():
            parts.append(offers.take(injects))
    return _with_least(_joined("supply", parts), "injection_max", settings, notes)


def with_prices(
    supplies: Elements, demands: Elements, settings: GasSettings, notes: Notes
) -> tuple[Elements, Elements]:
    """Give each supply and demand its `price` in $/kg, by time."""
    is_fuel = demands.values("is_fuel") == 1
    if settings.is_operational:
        cost = _costs(supplies, settings, notes)
        is_one_way = supplies.table.get("is_two_way", pd.Series(False, supplies.table.index)) != 1
        value = _values(demands, cost[is_one_way.to_numpy()].max(initial=0), settings, notes)
        cost = _above_own_bids(supplies, cost, demands, value, notes)
    else:
        cost, value = (
            np.zeros((len(supplies), settings.nt)),
            np.full(is_fuel.shape, settings.gas_price),
        )
        notes.defaults.append(
            f"supply is free, and all demand earns {settings.gas_price:g} $/kg (gas_price) and "
            "may go unmet."
        )
    return (
        replace(supplies, varying={**supplies.varying, "price": cost}),
        replace(demands, varying={**demands.varying, "price": np.where(is_fuel, 0, value)}),
    )


def _nominated(demands: Elements) -> Floats:
    most, nominal = (demands.values(f"withdrawal_{name}") for name in ("max", "nominal"))
    return np.where(demands.values("is_dispatchable"), most, nominal)


def _joined(kind: str, parts: Sequence[Elements]) -> Elements:
    first = parts[0]
    return Elements(
        kind,
        pd.concat([part.table for part in parts]),
        first.times,
        {name: np.concatenate([part.varying[name] for part in parts]) for name in first.varying},
        {"junction_id": np.concatenate([part.ends["junction_id"] for part in parts])},
    )


def _with_least(elements: Elements, limit: str, settings: GasSettings, notes: Notes) -> Elements:
    """Keep the `least` flow between zero and the column `limit`."""
    least, most = np.maximum(elements.values("least"), 0), elements.values(limit)
    if not settings.minimum_flows:
        least = np.zeros_like(least)
    if (crossed := ever(least > most * (1 + 1e-9))).any():
        notes.warnings.append(
            f"{named(elements.take(crossed))}: the minimum flow is above the most that it may "
            "have, and is lowered to that."
        )
    return replace(elements, varying={**elements.varying, "least": np.minimum(least, most)})


def _priorities(elements: Elements) -> Floats:
    return np.nan_to_num(elements.values("priority"), nan=1.0)


def _costs(supplies: Elements, settings: GasSettings, notes: Notes) -> Floats:
    """A supply's offer; without one nothing, but for a surcharge that puts priorities in order."""
    offer, priority = supplies.values("offer_price"), _priorities(supplies)
    unpriced = ever(np.isnan(offer))
    first = priority[unpriced].max(initial=0) or 1.0
    surcharge = _LAST_CHOICE * settings.gas_price * (1 - priority / first)
    if unpriced.any():
        cost = "the gas is free"
        if (most := surcharge[unpriced].max()) > 0:
            cost = f"the first priority is free and the others cost up to {most:.3g} $/kg"
        notes.defaults.append(f"{named(supplies.take(unpriced))}: no offer_price, so {cost}.")
    if (overruled := ~unpriced & (priority != 1).any(axis=1)).any():
        notes.defaults.append(
            f"{named(supplies.take(overruled))}: the offer_price counts, and the priority does not."
        )
    return np.where(np.isnan(offer), surcharge, offer)


def _values(demands: Elements, dearest: float, settings: GasSettings, notes: Notes) -> Floats:
    """A demand's bid times its priority; without a bid, enough to be served from any supply."""
    bid, priority = demands.values("bid_price"), _priorities(demands)
    is_sold = ~demands.table["is_fuel"].to_numpy(bool)
    # Files fill the bid of a firm demand with 0, which does not mean that it may go without.
    unpriced = np.isnan(bid) | ((bid == 0) & (demands.values("is_dispatchable") == 0))
    if (rows := unpriced.any(axis=1) & is_sold).any():
        times = " times its priority" if (priority[rows] != 1).any() else ""
        above = f", above the dearest supply's {dearest:.4g} $/kg" if dearest else ""
        notes.defaults.append(
            f"{named(demands.take(rows))}: no bid_price, so the gas earns {settings.gas_price:g} "
            f"$/kg (gas_price){times}{above}, and may go unmet down to any minimum flow."
        )
    if (rows := (~unpriced & (priority != 1)).any(axis=1) & is_sold).any():
        notes.defaults.append(f"{named(demands.take(rows))}: the bid is weighted by the priority.")
    return np.where(unpriced, dearest + priority * settings.gas_price, priority * bid)


def _above_own_bids(
    supplies: Elements, cost: Floats, demands: Elements, value: Floats, notes: Notes
) -> Floats:
    """Keep a two-way transfer from buying its own gas, by raising its offer above its bid."""
    selling, buying = (np.flatnonzero(e.table["kind"] == "transfer") for e in (supplies, demands))
    twins = demands.table.index[buying].get_indexer(supplies.table.index[selling])
    selling, buying = selling[twins >= 0], buying[twins[twins >= 0]]
    both = (supplies.values("injection_max")[selling] > 0) & (demands.values("target")[buying] > 0)
    cheap = both & (cost[selling] <= value[buying])
    if cheap.any():
        notes.defaults.append(
            f"{named(supplies.take(selling[cheap.any(axis=1)]))}: the offer is raised to just "
            "above the bid, as a transfer cannot inject and withdraw at once."
        )
    cost = cost.copy()
    cost[selling] = np.where(cheap, value[buying] + _SPREAD * np.abs(value[buying]), cost[selling])
    return cost
