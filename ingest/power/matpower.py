"""MATPOWER case files, with the extensions of PowerModels (storage, switches, named columns)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from workbench.model.errors import InputError

from ..text.matlab import MatlabFile, MatlabTable, parse_matlab
from ..text.table import Column, Table, cell_number, cell_text, object_array
from .case import LARGEST, Case, Note, announced, checked_case, hourly_ramp, some_ids
from .costs import PIECEWISE, POLYNOMIAL, checked_costs, cost_curves
from .schema import FIELDS

# For each table, the columns that a file must have and those that it may add.
COLUMNS = {
    "bus": ("id type pd qd gs bs area vm va base_kv zone vmax vmin", "lam_p lam_q mu_vmax mu_vmin"),
    "gen": (
        "bus pg qg qmax qmin vg mbase status pmax pmin",
        "pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf "
        "mu_pmax mu_pmin mu_qmax mu_qmin",
    ),
    "branch": (
        "f_bus t_bus r x b rate_a rate_b rate_c tap shift status",
        "angmin angmax pf qf pt qt mu_sf mu_st mu_angmin mu_angmax",
    ),
    "dcline": (
        "f_bus t_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
        "mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt",
    ),
    "storage": (
        "bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency "
        "discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status",
        "",
    ),
    "switch": ("f_bus t_bus psw qsw state thermal_rating status", ""),
}
_NOT_MODELLED = {
    "A": "user-defined constraints",
    "N": "user-defined costs",
    "bus3p": "three-phase buses",
    **dict.fromkeys(("dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc"), "a DC grid"),
}
# MATPOWER itself uses these only when asked to.
_OPTIONAL_EXTENSIONS = ("reserves.", "if.", "softlims.")
_MODELLED = re.compile(rf"(?:{'|'.join(COLUMNS)})(?:_.*|cost|type|fuel)?")


def _numbered(names: str, numbers: Iterable[int]) -> dict[str, float]:
    return dict(zip(names.split(), map(float, numbers), strict=True))


# MATPOWER's names for its columns, in the order in which its functions return them.
_CONSTANTS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]
    ),
}
_CONSTANTS["define_constants"] = {n: v for own in _CONSTANTS.values() for n, v in own.items()}


def parse_matpower(text: str, source: str, name: str) -> Case:
    """Return the checked case of a MATPOWER file's text."""
    return matpower_case(parse_matlab(text, source, "mpc", _CONSTANTS), name)


def matpower_case(file: MatlabFile, name: str) -> Case:
    """Return the checked case of the fields of a text file or a MAT-file."""
    notes = _check_content(file)
    if file.computed:
        text = f"the file's own arithmetic on mpc.{', mpc.'.join(file.computed)} is applied."
        notes.append(Note(text, warns=False))
    tables = {kind: _table(file, kind, notes) for kind in COLUMNS}
    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    charging = branch.numbers("b") / 2
    no_limit = np.full(len(branch), 360.0)
    defaults = {"b_fr": charging, "b_to": charging, "angmin": -no_limit, "angmax": no_limit}
    tables |= {
        "bus": _without(bus, "pd", "qd", "gs", "bs"),
        "load": _at_buses(bus, "load", "pd", "qd"),
        "shunt": _at_buses(bus, "shunt", "gs", "bs"),
        "gen": _with_costs(gen.assign(ramp=hourly_ramp(gen)), file.tables.get("gencost")),
        "branch": _without(branch.assign(**(defaults | dict(branch.columns))), "b"),
        "dcline": _with_costs(_dclines(tables["dcline"], notes), file.tables.get("dclinecost")),
    }
    hours = _number(file, "time_elapsed") if "time_elapsed" in file.scalars else None
    case = checked_case(Case(file.source, name, _number(file, "baseMVA"), tables, hours))
    return replace(case, assumptions=announced(file.source, notes))


def _check_content(file: MatlabFile) -> list[Note]:
    needed = {"baseMVA": file.scalars, **dict.fromkeys(("bus", "gen", "branch"), file.tables)}
    for field, found in needed.items():
        if field not in found:
            raise InputError(
                f"{file.source}: mpc.{field} is missing.\nA MATPOWER case (format 2) sets "
                "baseMVA, bus, gen and branch; if the file was cut short, copy it again."
            )
    if cell_text(file.scalars.get("version", "2")) != "2":
        raise InputError(
            f"{file.place('version')}: the case format is not version 2.\n"
            "Save the case again with a current MATPOWER."
        )
    for field, meaning in _NOT_MODELLED.items():
        if len(file.tables.get(field, ())):
            raise InputError(
                f"{file.place(field)}: mpc.{field} holds {meaning}, which "
                "the formulations do not model.\nRemove it; add what you need to the OptiGraph."
            )
    unused = [
        field
        for field in file.lines
        if field.startswith(_OPTIONAL_EXTENSIONS)
        or (len(file.tables.get(field, ())) and not _MODELLED.fullmatch(field))
    ]
    warns = any(field.startswith(_OPTIONAL_EXTENSIONS) for field in unused)
    text = f"these are not part of the model: mpc.{', mpc.'.join(unused)}."
    return [Note(text, warns)] if unused else []


def _number(file: MatlabFile, field: str) -> float:
    try:
        value = cell_number(file.scalars[field])
    except ValueError:
        value = np.nan
    if not 0 < value < np.inf:
        raise InputError(
            f"{file.place(field)}: mpc.{field} is {file.scalars[field]!r}.\nGive a positive number."
        )
    return value


def _table(file: MatlabFile, kind: str, notes: list[Note]) -> Table:
    if kind not in file.tables:
        return Table.empty(file.source, kind)
    required, optional = (names.split() for names in COLUMNS[kind])
    found = file.tables[kind]
    # MATPOWER goes by position, so a %column_names% line can only name further columns.
    if found.column_names:
        standard = required + [name for name in optional if name in FIELDS[kind]]
        names = standard + list(found.column_names[len(standard) :])
    else:
        names = required + optional
    table = replace(found, column_names=()).named(names, len(required))
    for name in FIELDS[kind].keys() & table.columns.keys():
        table.numbers(name, infinite=True)  # a NaN must not pass for a blank with a default
    return table.assign(**_added_columns(file, table, notes))


def _added_columns(file: MatlabFile, table: Table, notes: list[Note]) -> dict[str, Column]:
    """Return the columns that tables such as ``bus_name`` and ``branch_data`` add by row."""
    columns: dict[str, Column] = {}
    for name, extra in file.tables.items():
        is_generator_label = table.name == "gen" and name in ("gentype", "genfuel")
        if not (name.startswith(f"{table.name}_") or is_generator_label) or not len(extra):
            continue
        suffix = name.removeprefix(table.name).lstrip("_")
        added = extra.named([suffix], ragged=True)
        if len(extra) == 1 and not extra.column_names and extra.widths[0] == len(table):
            added = replace(table, columns={suffix: extra.cells[0]})
        if len(added) != len(table):
            sizes = f"it has {len(added)} rows and mpc.{table.name} has {len(table)}"
            notes.append(Note(f"the table mpc.{name} is left out, as {sizes}."))
            continue
        for label, values in added.columns.items():
            taken = label == "id" or label in table or label in columns
            columns[f"{suffix}_{label}" if taken else label] = values
    return columns


def _without(table: Table, *names: str) -> Table:
    kept = {name: values for name, values in table.columns.items() if name not in names}
    return replace(table, columns=kept)


def _at_buses(bus: Table, kind: str, active: str, reactive: str) -> Table:
    columns = {"bus": bus["id"], active: bus.numbers(active), reactive: bus.numbers(reactive)}
    table = replace(bus, name=kind, columns=columns)
    return table.take((table[active] != 0) | (table[reactive] != 0))


def with_opposite_flows(dcline: Table) -> Table:
    """Turn the three flows that MATPOWER counts into the buses, and our tables out of them."""
    flows = {name: dcline.numbers(name, 0.0, infinite=True) for name in ("pt", "qf", "qt")}
    return dcline.assign(**{name: 0.0 - values for name, values in flows.items()})


def _dclines(dcline: Table, notes: list[Note]) -> Table:
    low, high = (
        np.array([dcline.numbers(f"{limit}{end}", infinite=True) for end in "ft"])
        for limit in ("qmin", "qmax")
    )
    uneven = (low != -high).any(axis=0) & (dcline.numbers("status") > 0)
    if uneven.any():
        text = (
            f"the reactive limits of dcline {some_ids(np.flatnonzero(uneven) + 1)} bound what it "
            "draws, as in PowerModels; in MATPOWER they bound what it gives."
        )
        notes.append(Note(text, warns=False))
    return with_opposite_flows(_dcline_limits(dcline))


def _dcline_limits(dcline: Table) -> Table:
    """Turn MATPOWER's range of flow into limits on both ends.

    A negative limit is a flow towards the from bus, and so applies where it enters: at the to end.
    PowerModels does the same, but loses the sign of a negative Pmax.
    """
    low, high = (dcline.numbers(name, infinite=True) for name in ("pmin", "pmax"))
    loss, kept = dcline.numbers("loss0"), 1 - dcline.numbers("loss1")
    dcline.refuse(low > high, "this dcline has Pmin above Pmax", "Correct one of the two.")
    dcline.refuse(
        (kept < 1e-6) | (kept > 2) | (np.abs(loss) > LARGEST),
        "this dcline's losses are out of range",
        "Give loss0 in MW, and loss1 as a fraction below 1.",
    )
    low, high = np.clip([low, high], -1e30, 1e30)
    return _without(dcline, "pmin", "pmax").assign(
        pminf=np.where(low >= 0, low, (loss + low) / kept),
        pmaxf=np.where(high >= 0, high, (loss + high) / kept),
        pmint=np.where(high >= 0, loss - kept * high, -high),
        pmaxt=np.where(low >= 0, loss - kept * low, -low),
    )


def _with_costs(table: Table, costs: MatlabTable | None) -> Table:
    if costs is None or not len(costs):
        return table
    count = len(table)
    if len(costs) not in ((count, 2 * count) if table.name == "gen" else (count,)):
        raise InputError(
            f"{costs.place}: mpc.{costs.name} has {len(costs)} rows and "
            f"mpc.{table.name} has {count}.\nGive one row of costs for each."
        )
    header = ("model", "startup", "shutdown", "n")
    rows = replace(costs, column_names=()).named(header, len(header), ragged=True)
    model, n = rows.integers("model"), rows.integers("n")
    rows.refuse(
        (model != 1) & (model != 2),
        lambda row: f"the cost model is {model[row]}",
        "Use 1 (piecewise linear) or 2 (polynomial).",
    )
    stops = len(header) + n * np.where(model == 1, 2, 1)
    rows.refuse(
        (n < 0) | (stops > costs.widths),
        lambda row: f"n = {n[row]} does not fit the {costs.widths[row] - 4} numbers that follow",
        "Give n coefficients, or n pairs of MW and $/h.",
    )
    lists = object_array(
        [row[len(header) : stop] for row, stop in zip(costs.cells.tolist(), stops, strict=True)]
    )
    models = np.where(model == 1, PIECEWISE, POLYNOMIAL)
    table = table.assign(cost_model=models[:count], cost=lists[:count])
    table = table.assign(**{name: rows.numbers(name, 0.0)[:count] for name in header[1:3]})
    if len(costs) > count:
        table = table.assign(reactive_cost_model=models[count:], reactive_cost=lists[count:])
    # Checked here too, where an error can name the line of the cost rather than of its owner.
    own = replace(table, places=costs.lines[:count]).assign(id=np.arange(1, count + 1))
    lists = checked_costs(own, "cost", "cost_model")[1]
    cost_curves(own.assign(cost=lists).take(own.numbers("status") > 0))
    return table
