"""Damaging each payload in turn, which `verify` must find and a restore must mend."""

import random
import zlib
from contextlib import suppress

from workbench.store import copy


def damage_payloads(stage, seed, faults, most=None):
    """A row for each kind of damage, over all payloads or at `most` some. It adds to `faults`."""
    rng = random.Random(seed)
    stage.reset("full")
    whole, payloads = stage.contents(), stage.payloads()
    rows = []
    for kind, spoil in (("truncated", _truncate), ("a flipped bit", _flip)):
        keys = rng.sample(sorted(payloads), most or len(payloads))
        found = mended = 0
        for key in keys:
            stage.overwrite(key, spoil(payloads[key], rng))
            is_found = bool(stage.store.verify())
            copy(stage.backup, stage.store)
            is_mended = not stage.store.verify() and stage.contents() == whole
            found, mended = found + is_found, mended + is_mended
            if not (is_found and is_mended):
                faults.append(f"payload {key}, {kind}: found {is_found}, mended {is_mended}")
                stage.reset("full")
        rows.append({"damage": kind, "payloads": len(keys), "found": found, "mended": mended})
    return rows


def _truncate(data, rng):
    return data[: rng.randrange(len(data))]


def _flip(data, rng):
    while True:
        spoiled = bytearray(data)
        spoiled[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        # A few bits of a compressed stream, such as its padding, do not change what it says.
        with suppress(zlib.error):
            if spoiled[:1] == b"z" and zlib.decompress(spoiled[1:]) == zlib.decompress(data[1:]):
                continue
        return bytes(spoiled)
