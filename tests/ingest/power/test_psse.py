"""PSS/E files, against MATPOWER twins that were worked out by hand."""

import gzip
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.ingest.power.networks import mutated, solved
from workbench import optimize, read
from workbench.ingest.power import read_power
from workbench.ingest.sources import source_files
from workbench.model.errors import InputError, WorkbenchWarning

pytestmark = pytest.mark.filterwarnings("ignore::workbench.model.errors.WorkbenchWarning")

COSTS = "bus,id,c2,c1,c0\n1,1,0.01,10,5\n2,G1,0,40,0\n"
TWIN = """mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 220 1 1.05 0.95;
2 2 60 10 1 5 1 1 0 220 1 1.1 0.9;
3 1 70 20 0 8 1 1 0 110 1 1.1 0.9;
4 1 10 2 0 0 1 1 0 20 1 1.1 0.9;
11 1 0 0 0 0 1 1 0 220 1 1.5 0.5;
];
mpc.gen = [1 0 0 90 -90 1 100 1 300 0; 2 0 0 50 -50 1 100 1 100 5];
mpc.gencost = [2 0 0 3 0.01 10 5; 2 0 0 3 0 40 0];
mpc.branch = [
1 2 0.01 0.1 0.02 50 0 0 0 0 1;
2 3 0.004 0.08 0 90 0 0 1.02 3 1;
1 11 0.002 0.05 0 70 0 0 0.98 0 1;
3 11 0.001 0.03 0 60 0 0 1 0 1;
4 11 0.003 0.07 0 0 0 0 1.01 0 1;
];
"""


def raw(version=33, **more):
    """The network of TWIN. In version 33, line 4 is the first bus and line 18 the first branch."""
    new, newest = version > 33, version > 34
    rates, extra = ",0,0" + ",0" * 9 * new, "0," * newest
    sections = {
        "BUS": "1,'O'HARE N',220,3,1,1,1,1,0,1.05,0.95\n"
        "2,'B/2',220,2 / a remark\n3 'C' 110\n4,'D',20,,,,,,",
        "LOAD": "2,'1',1,1,1,60,10\n3,'1',1,,,50,20,15,0,5,0\n4,'1',1,,,10,2",
        "FIXED SHUNT": "2,'1',1,1,5",
        "GENERATOR": f"1,'1 ',0,0,90,-90,1,0,{extra}100,0,1,0,0,1,1,100,300,0\n"
        f"2,'g1',0,0,50,-50,1,0,{extra}100,0,1,0,0,1,1,100,100,5",
        "BRANCH": f"1,-2,'1',0.01,0.1,0.02,{repr('L1') + ',' if new else ''}50{rates},0,0,0,0,1",
        **({"SYSTEM SWITCHING DEVICE": ""} if new else {}),
        "TRANSFORMER": "2,3,0,'1',2,2,1,0,0,2,'T1',1\n0.002,0.04,50\n"
        f"224.4,0,3,90{rates}\n110,0\n"
        "1,3,4,'1',1,1,1,0,0,2,'T2',1\n0.003,0.08,100,0.004,0.1,100,0.005,0.12,100,1,0\n"
        f"0.98,0,0,70{rates}\n1,0,0,60\n1.01",
        **dict.fromkeys(("AREA", "TWO-TERMINAL DC", "VSC", "CORRECTION", "MULTI-TERMINAL"), ""),
        **dict.fromkeys(("SECTION", "ZONE", "TRANSFER", "OWNER", "FACTS"), ""),
        "SWITCHED SHUNT": f"3,{repr('1') + ',' if newest else ''}1,0,1,1.1,0.9,0,{extra}100,'',8",
    }
    sections |= {name.replace("_", " ").replace("0", "-"): text for name, text in more.items()}
    lines = ["@!IC,SBASE,REV"] * new + [f"0, 100.0, {version}, 0, 1, 50 / today", "A title", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"] * new
    for name, text in sections.items():
        lines += [*text.splitlines(), f"0 / END OF {name} DATA"]
    return "\n".join([*lines, "Q", ""])


@pytest.fixture
def write(tmp_path):
    def write(content, name="grid.raw"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("version", [33, 34, 35])
@pytest.mark.parametrize("formulation", ["ac", "dc-matpower"])
def test_a_raw_file_and_its_matpower_twin_have_one_optimum(write, version, formulation):
    tables = read_power(write(raw(version)), costs=write(COSTS, "costs.csv"))
    ours, twin = solved(tables, formulation), solved(read_power(write(TWIN, "a.m")), formulation)
    assert ours[0] == approx(twin[0], rel=1e-8)
    assert ours[1]["branch"].p_from_mw.tolist() == approx(twin[1]["branch"].p_from_mw, abs=1e-4)
    assert ours[1]["branch"].loading.max() == approx(1)
    assert tables.bus.name.tolist() == ["O'HARE N", "B/2", "C", "D", "T2"]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" / ", "\u00a0/ ").encode(),
        lambda text: gzip.compress(text.encode("utf-8-sig")),
    ],
)
def test_saved_forms_give_the_same_model(write, save):
    clean = read(write(raw()))
    assert read(write(save(raw()), "grid.txt")).equals(clean)


@pytest.mark.parametrize(
    "record",
    [
        "1,1,1,0.002,-0.01\n0.004,0.08\n1.122,0\n1.1,0",
        "2,2,1,0.002,-0.01\n0.002,0.04,50\n246.84,0\n121,0",
        f"3,3,2,{2e5 * 1.1**2},{np.hypot(0.004, 0.02) * 1.1**2}\n"
        f"1e5,{np.hypot(0.002, 0.04)},50\n1.02,242\n1,121",
    ],
)
def test_every_code_of_units_gives_the_same_transformer(write, record):
    branch = read_power(write(raw(TRANSFORMER=f"2,3,0,'1',{record}"))).branch.iloc[1]
    assert [branch.r, branch.x, branch.tap] == approx([0.004 * 1.21, 0.08 * 1.21, 1.02])
    assert [branch.g_fr / 1.02**2, branch.b_fr / 1.02**2] == approx([0.002, -0.01])


@pytest.mark.parametrize(("code", "status"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (4, [0, 1, 1])])
def test_a_winding_can_be_out_alone(write, code, status):
    tables = read_power(write(raw().replace("'T2',1", f"'T2',{code}")))
    assert tables.branch.status[2:].tolist() == status


def test_devices_are_modelled_or_named(write):
    text = raw(
        35,
        SYSTEM_SWITCHING_DEVICE=f"1,2,'@1',0.0002,40{',0' * 11},0",
        TWO0TERMINAL_DC="'HV',2,5,200,500\n1,1,20,5\n3,1,20,15",
        VSC="'VS',1,0\n2,1,1,0,1,300,0,0,40,0,1,25,-15\n4,2,1,0,1,200,0,0,0",
        FACTS="'SVC',3,0,1",
    )
    tables = read_power(write(text))
    assert tables.branch.loc[1, ["x", "rate_a", "status"]].tolist() == [0.0002, 40, 0]
    assert tables.dcline[["pminf", "pmaxf", "loss0", "loss1"]].to_numpy().tolist() == [
        [0, 100, 0, approx(200**2 * 5 / 100e6)],
        [-40, 40, 0.5, 0],
    ]
    assert tables.dcline.loc[1, ["qminf", "qmaxf"]].tolist() == [-25, 15]
    said = " ".join(read(write(text)).assumptions())
    for words in ("HV, VS", "SVC is left out", "constant current", "Switched shunts", "has a cost"):
        assert words in said
    assert "The ratings of lines stand for currents" in said
    in_mva = read_power(write(raw().replace("0, 1, 50", "0")))
    assert "stand for" not in " ".join(in_mva.assumptions)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw(30), "line 1: this is a PSS/E file of version 30"),
        (raw().replace("0, 100.0", "1, 100.0"), "line 1: this file holds changes"),
        (raw().replace("0, 100.0", "0, -100.0"), "line 1: the MVA base is '-100.0'"),
        (raw().replace(", 33,", ", 34,"), "transformer data ends where version 34 has the switch"),
        (raw().partition("0 / END OF GEN")[0], "line 16: the file ends in the generator data"),
        (raw().partition("110,0")[0] + "Q", "line 23: the file ends in the transformer data"),
        (raw().replace("1,-2,", "1,7,"), "line 18: branch 1 ends at bus 7"),
        (raw().replace("'D'", "'D"), "line 7: a quote is not closed"),
        (raw().replace("60,10", "sixty,10"), "line 9: .*'sixty' is not a number"),
        (raw(MULTI0TERMINAL="'M',1,0,0,1\n1,2"), "multi-terminal DC line is in service"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_line_and_remedy(write, text, message):
    with pytest.raises(InputError, match=rf"grid\.raw.*{message}.*\n\w"):
        read(write(text))


def test_costs_are_a_second_source_or_a_setting(write):
    grid, costs = write(raw()), write(COSTS, "costs.csv")
    graph = read([costs, grid], "dc")
    assert graph.equals(read(grid, "dc", costs=str(costs)))
    assert source_files([costs, grid]) == [costs, grid]
    curve = {"Gen": [1, 1, 1, 2], "MW": [0, 10, 300, None], "Cost per hour": [0, 50, 2950, None]}
    result = optimize(read(grid, "dc", costs=pd.DataFrame(curve | {"c1": [None] * 3 + [40]})))
    first, second = 100 * result.value("pg")
    assert result.objective == approx(50 + 10 * (first - 10) + 40 * second)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,c1\n1,10", "no cost for gen 2, at bus 2"),
        ("bus,id,c1\n1,1,10\n2,2,10", "line 3: there is no generator at bus 2, machine 2"),
        ("gen,price\n1,10\n2,10", "nor a table of costs.\nCosts have the columns gen or bus"),
        ("gen,c1\n1,10\n2,10\n1,12", "line 4: gen 1 appears twice"),
        ("gen,c1,c2\n1,10,0\n2,9,", "line 3: .* no number for 'c2'"),
        ("gen,mw,cost_per_hour\n2,0,0\n1,0,0\n1,5,90\n1,9,99", "line 5: .* gen 1 is not convex"),
    ],
)
def test_bad_costs_are_refused(write, text, message):
    with pytest.raises(InputError, match=rf"costs\.csv.*{message}"):
        read([write(raw()), write(text, "costs.csv")])


@pytest.mark.parametrize("kind", ["raw", "costs"])
def test_damaged_files_are_read_or_refused_but_never_crash(write, kind):
    generator, refused = random.Random(kind), 0
    text = raw(35, TWO0TERMINAL_DC="'HV',2,5,200,500\n1,1,20,5\n3,1,20,15")
    files = {"raw": text.encode(), "costs": COSTS.encode()}
    for _ in range(100):
        paths = [
            write(mutated(data, generator), "damaged") if name == kind else write(data, name)
            for name, data in files.items()
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", WorkbenchWarning)
            try:
                read(paths, "dc").columns()
            except InputError:
                refused += 1
    assert refused > 25


def test_blanks_may_separate_the_fields_of_the_first_line(write):
    spaced = raw().replace("0, 100.0, 33, 0, 1, 50 /", " 0     100.00  33  0  1  50.00   /")
    assert read(write(spaced), "dc").family("bus").size == 5
