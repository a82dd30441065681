"""Time series on the grid of times: sampled for the paper's model, averaged for operations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench.model.arrays import Floats

from .elements import Elements
from .notes import Notes, listed
from .settings import GasSettings

# Shares of a series' largest value: a sample that misses its step's mean by more is named,
# and a series that ends as near to its start repeats.
_MISSED = 0.05
_CLOSED = 0.01


def on_grid(elements: Elements, series: pd.DataFrame, settings: GasSettings) -> dict[str, Floats]:
    """Return, by element and time, each column that a series varies."""
    if series.empty or not len(elements):
        return {}
    rows = series[series["component_type"] == elements.kind]
    position = {key: row for row, key in enumerate(elements.table["id"].astype(str))}
    varying = {str(name): elements.values(name) for name in rows["parameter"].unique()}
    for _, key, name, hours, values in _curves(rows):
        if key in position:
            varying[name][position[key]] = (
                _step_means(hours, values, settings)
                if settings.is_operational
                else np.interp(settings.times, hours, values)
            )
    return varying


def repeats(series: pd.DataFrame, horizon: float) -> bool:
    """Tell whether every series ends the horizon where it began."""
    return all(
        np.ptp(np.interp([0, horizon], hours, values)) <= _CLOSED * np.abs(values).max()
        for *_, hours, values in _curves(series)
    )


def sampling_notes(series: pd.DataFrame, settings: GasSettings, notes: Notes) -> None:
    """Say how the series came onto the grid, and name those of which the grid misses much."""
    if series.empty:
        return
    if settings.is_operational:
        notes.defaults.append("time series are linear between their times, and averaged by step.")
        return
    notes.defaults.append(
        "time series are linear between their times, and sampled at the start of each step."
    )
    missed: dict[str, dict[str, None]] = {}
    edges = np.append(settings.times, settings.hours)
    for kind, key, _, hours, values in _curves(series):
        samples, means = np.interp(edges, hours, values), _step_means(hours, values, settings)
        # A mean between its step's two samples is only a ramp, which the next sample catches.
        ends = np.sort([samples[:-1], samples[1:]], axis=0)
        if np.abs(means - np.clip(means, *ends)).max() > _MISSED * np.abs(samples).max():
            missed.setdefault(kind, {})[key] = None
    for kind, keys in missed.items():
        notes.warnings.append(
            f"{kind} {listed(keys)}: the time series has a peak or dip between two grid times, "
            "which is missed. Raise nt, or set model=operations to average it over each step."
        )


def _curves(series: pd.DataFrame) -> Iterator[tuple[str, str, str, Floats, Floats]]:
    """Yield the kind, the id, the column, the hours and the values of each series."""
    labels = ["component_type", "component_id", "parameter"]
    keys, hours, values = (series[name].to_numpy() for name in (labels, "hour", "value"))
    for points in series.groupby(labels).indices.values():
        kind, key, name = keys[points[0]]
        yield kind, key, name, hours[points], values[points]


def _step_means(hours: Floats, values: Floats, settings: GasSettings) -> Floats:
    """The exact mean over each step of the line through the points, held beyond its ends."""
    edges = np.append(settings.times, settings.hours)
    knots = np.union1d(edges, hours[(hours > 0) & (hours < settings.hours)])
    heights = np.interp(knots, hours, values)
    areas = np.diff(knots) * (heights[:-1] + heights[1:]) / 2
    means = np.add.reduceat(areas, np.searchsorted(knots, edges[:-1])) / np.diff(edges)
    # Rounding must not take a constant beyond itself, and so past a limit that equals it.
    return np.asarray(np.clip(means, heights.min(), heights.max()))
