"""Put a relaxation into words: what must give, and which limits force it to."""

from __future__ import annotations

import numpy as np

from workbench.diagnosis.findings import Finding
from workbench.diagnosis.relaxation import Relaxation
from workbench.diagnosis.vocabulary import Meaning
from workbench.diagnosis.wording import NamedThing, Wording, during, figure, listed, plural
from workbench.model.arrays import Ints

# A limit whose price is below this share of a unit of violation is not worth a mention.
_LEAST_PRICE = 1e-3
_ALGEBRA_WIDTH = 100


def relaxed(wording: Wording, relaxation: Relaxation) -> list[Finding]:
    """Return a finding for each element that gives, over all its periods, largest first."""
    misses = relaxation.misses
    items = np.flatnonzero(misses)
    items = items[np.argsort(-np.abs(misses[items]), kind="stable")]
    groups: dict[tuple[Meaning | None, str, bool], dict[int, NamedThing]] = {}
    for item, number in zip(items.tolist(), wording.index.block_numbers(items), strict=True):
        meaning, element = wording.meanings[number], wording.element(item)
        if meaning is None or meaning.kind == "law":
            meaning, element = None, NamedThing("", wording.index.names(np.array([item]))[0])
        groups.setdefault((meaning, str(element), bool(misses[item] < 0)), {})[item] = element

    findings = []
    for (meaning, who, is_below), members in groups.items():
        items = np.array(list(members))
        worst = items[0]
        scale, unit = (meaning.scale, meaning.unit) if meaning else (1.0, "")
        amounts = np.abs(misses[items])
        if meaning and meaning.is_squared:
            amounts = np.sqrt(relaxation.values[items]) - np.sqrt(wording.upper[items])
        amount = scale * float(amounts.max())
        varies = amounts.min() < 0.999 * amounts.max()
        much = ("up to " if varies else "") + figure(amount, unit)
        if meaning is None:
            side = "falls short" if is_below else "is exceeded"
            fault = f"{side} by {much}{_algebra(wording, items)}"
        elif meaning.kind == "balance":
            fault = f"is {much} short" if is_below else f"has {much} too much"
        else:
            side = "below its minimum" if is_below else "above its maximum"
            fault = f"needs its {meaning.quantity} {much} {side}"
            if worst >= wording.row_count:
                limit = (wording.lower if is_below else wording.upper)[worst]
                fault += f" of {figure(scale * limit, unit)}"
        message = f"{who} {fault}{during(members.values())}"
        findings.append(
            Finding("relaxation", "error", message, *wording.places(items), amount, unit)
        )
    return findings


def binding(wording: Wording, relaxation: Relaxation) -> list[Finding]:
    """Return a finding for each kind of limit whose loosening would lessen the violation."""
    prices = relaxation.prices
    limits = np.where(prices > 0, wording.lower, wording.upper)
    is_tight = np.abs(relaxation.values - limits) <= 1e-4 * np.maximum(1, np.abs(relaxation.values))
    items = np.flatnonzero((np.abs(prices) > _LEAST_PRICE) & is_tight & (relaxation.misses == 0))
    groups: dict[tuple[int, str, str, str], list[int]] = {}
    ranks: dict[tuple[str, str], int] = {}
    for item, number in zip(items.tolist(), wording.index.block_numbers(items), strict=True):
        meaning, is_fixed = wording.meanings[number], wording.lower[item] == wording.upper[item]
        side = "lower" if prices[item] > 0 else "upper"
        if meaning is None:
            what = "bound" if item >= wording.row_count else "row"
            noun, side = wording.index.blocks[number].name, "fixed" if is_fixed else side
        elif meaning.kinds and limits[item] == 0:
            # That a flow cannot turn negative is no limit, but a capacity of zero is the user's.
            if side == "lower" or not is_fixed:
                continue
            noun = wording.element(item).noun
            what, side = "injection_max" if noun == "receipt" else "withdrawal_max", "zero"
        # What is fixed at zero, such as a condenser's power, is absent rather than at a limit.
        elif meaning.kind == "limit" and not (is_fixed and limits[item] == 0):
            what, noun = meaning.quantity, wording.element(item).noun
            side = "" if noun == "branch" or meaning.is_rating else "fixed" if is_fixed else side
        else:
            continue
        rank = -1 if side == "zero" else ranks.setdefault((noun, what), wording.ranks[number])
        groups.setdefault((rank, noun, what, side), []).append(item)

    if any(side == "zero" for *_, side in groups):
        # Behind a shut delivery nothing flows, and the prices of the gas's limits are arbitrary.
        groups = {
            key: members
            for key, members in groups.items()
            if key[3] == "zero" or key[1] not in ("junction", "pipe")
        }
    findings = []
    for (_, _, what, side), members in sorted(groups.items(), key=lambda group: group[0][0]):
        elements = [wording.element(item) for item in members]
        is_one = len(set(map(str, elements))) == 1
        message = f"{listed(elements)} {_state(what, side, is_one)}{during(elements)}"
        findings.append(Finding("binding", "note", message, *wording.places(np.array(members))))
    return findings


def alternatives(wording: Wording, relaxation: Relaxation) -> list[Finding]:
    """Say so if other places could give instead, since their price is as high as their weight."""
    is_even = np.abs(relaxation.prices) >= 0.9999 * relaxation.weights
    items = np.flatnonzero(is_even & (relaxation.misses == 0))
    if not len(items):
        return []
    others = listed(wording.element(item) for item in items.tolist())
    message = f"other places may serve as well for some of the relaxation: {others}"
    return [Finding("alternative", "note", message, *wording.places(items))]


def _state(what: str, side: str, is_one: bool) -> str:
    verb, its, ending = ("is", "its", "") if is_one else ("are", "their", "s")
    if what == "row":
        return "is part of the conflict" if is_one else "are part of the conflict"
    if side == "zero":
        return f"{'has' if is_one else 'have'} {'an' if what[0] == 'i' else 'a'} {what} of 0"
    if side == "fixed":
        return (
            f"{verb} fixed"
            if what == "bound"
            else f"{verb} at {its} fixed {what if is_one else plural(what)}"
        )
    # A branch's rating is simply its limit, whichever way the power flows.
    words = [side, "" if (what, side) == ("flow", "") else what, "" if what == "bound" else "limit"]
    return f"{verb} at {its} {' '.join(filter(None, words))}{ending}"


def _algebra(wording: Wording, items: Ints) -> str:
    if items[0] >= wording.row_count:
        return ""
    text = wording.columns.row_algebra(items[:1])[0]
    return f" ({text})" if len(text) <= _ALGEBRA_WIDTH else ""
