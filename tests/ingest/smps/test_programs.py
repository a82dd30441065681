import gzip
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from workbench import InputError, optimize, read
from workbench.ingest.sources import source_files

# Buy stock at 2. Then twice: sell at 5 up to the demand, and carry the rest over.
CORE = """NAME          SHOP
ROWS
 N  COST
 L  SHELF
 E  FLOW1
 L  WANT1
 L  FLOW2
 L  WANT2
COLUMNS
    BUY       COST      2     SHELF     1
    BUY       FLOW1     -1
    SELL1     COST      -5    FLOW1     1
    SELL1     WANT1     1
    KEEP      FLOW1     1     FLOW2     -1
    SELL2     COST      -4    FLOW2     1
    SELL2     WANT2     1
RHS
    B         SHELF     100   WANT1     10
    B         WANT2     10
ENDATA
"""
TIME = """TIME SHOP
PERIODS
    BUY    SHELF  T1
    SELL1  FLOW1  T2
    SELL2  FLOW2  T3
ENDATA
"""
EXPLICIT = """TIME SHOP
PERIODS EXPLICIT
    T1
    T2
    T3
ROWS
    COST T1
    SHELF T1
    FLOW1 T2
    WANT1 T2
    FLOW2 T3
    WANT2 T3
COLUMNS
    BUY T1
    SELL1 T2
    KEEP T2
    SELL2 T3
ENDATA
"""
INDEP = """INDEP DISCRETE
    B  WANT1  4   T2  0.25
    B  WANT1  12  T2  0.75
    B  WANT2  2   T3  0.4
    B  WANT2  9   T3  0.6
"""
BLOCKS = """BLOCKS DISCRETE ADD
 BL FIRST T2 0.25
    RHS  WANT1  -6
 BL FIRST T2 0.75
    RHS  WANT1  2
 BL SECOND T3 0.4
    RHS  WANT2  -8
 BL SECOND T3 0.6
    RHS  WANT2  -1
"""
SCENARIOS = """SCENARIOS
 SC LL 'ROOT' 0.1 T1
    B  WANT1  4   WANT2  2
 SC LH LL 0.15 T3
    B  WANT2  9
 SC HL LL 0.3 T2
    B  WANT1  12
 SC HH HL 0.45 T3
    B  WANT2  9
"""


def written(folder, stoch=INDEP, core=CORE, time=TIME):
    for suffix, text in (("cor", core), ("tim", time), ("sto", f"STOCH SHOP\n{stoch}ENDATA\n")):
        (folder / f"shop.{suffix}").write_text(text)
    return folder / "shop.cor"


def by_hand(first, second):
    """The extensive form. Outcomes are (chance, demand), and later add (price, yield, cap)."""
    count = 1 + 2 * len(first) + len(first) * len(second)
    costs, unit, rows, upper = np.zeros(count), np.eye(count), [], np.full(count, 100.0)
    costs[0], last = 2, itertools.count(1 + 2 * len(first))
    for number, (chance, demand) in enumerate(first):
        sell, keep = 1 + 2 * number, 2 + 2 * number
        costs[sell], upper[sell] = -5 * chance, demand
        rows.append(unit[sell] + unit[keep] - unit[0])
        for (then, later, price, share, cap), column in zip(second, last, strict=False):
            costs[column], upper[column] = -price * chance * then, min(later, cap)
            rows.append(unit[column] - share * unit[keep])
    return linprog(costs, rows, np.zeros(len(rows)), bounds=[(0, u) for u in upper]).fun


OPTIMUM = by_hand([(0.25, 4), (0.75, 12)], [(0.4, 2, 4, 1, 99), (0.6, 9, 4, 1, 99)])


@pytest.mark.parametrize("stoch", [INDEP, BLOCKS, SCENARIOS], ids=["indep", "blocks", "scenarios"])
@pytest.mark.parametrize("time", [TIME, EXPLICIT], ids=["implicit", "explicit"])
def test_each_way_to_write_a_tree_gives_the_extensive_form(tmp_path, stoch, time):
    graph = read(written(tmp_path, stoch, time=time))
    assert len(graph.subgraphs(recursive=True)) == 2 + 4
    assert optimize(graph).objective == pytest.approx(OPTIMUM)
    result = optimize(graph, "benders")
    assert (result.objective, result.details["stages"]) == (pytest.approx(OPTIMUM), 3)


@pytest.mark.parametrize("seed", range(4))
def test_costs_coefficients_and_bounds_can_be_random(tmp_path, seed):
    rng = np.random.default_rng(seed)
    second = [(0.5, *rng.uniform([2, 2, 0.5, 3], [12, 8, 1, 9]).round(3)) for _ in range(2)]
    stoch = "BLOCKS DISCRETE\n" + "".join(
        f" BL LATE T3 0.5\n  B WANT2 {demand}\n  SELL2 COST {-price}\n  KEEP FLOW2 {-share}\n"
        f" UP BND SELL2 {cap}\n"
        for _, demand, price, share, cap in second
    )
    graph = read(written(tmp_path, stoch))
    assert optimize(graph).objective == pytest.approx(by_hand([(1, 10)], second))


def test_a_row_may_reach_past_its_parent(tmp_path):
    # SELL2 <= BUY - SELL1 says the same as SELL2 <= KEEP.
    core = CORE.replace("1     FLOW2     -1", "1").replace("FLOW1     -1", "FLOW1 -1 FLOW2 -1")
    graph = read(written(tmp_path, core=core.replace("WANT1     1\n", "WANT1 1 FLOW2 1\n")))
    assert optimize(graph, "benders").objective == pytest.approx(OPTIMUM)


def test_a_range_moves_with_its_right_hand_side(tmp_path):
    core = CORE.replace("ENDATA", "RANGES\n    R  WANT1  3\nENDATA")
    problem = read(written(tmp_path, core=core)).columns().problem
    ranges = set(zip(problem.row_lower, problem.row_upper, strict=True))
    assert {(1, 4), (9, 12)} <= ranges


def test_files_are_found_by_list_by_stem_or_in_any_order_however_saved(tmp_path):
    graph = read(written(tmp_path))
    (tmp_path / "shop.smps").write_text("* three files\nshop.cor\nshop.tim\nshop.sto\n")
    three = [tmp_path / f"shop.{suffix}" for suffix in ("sto", "cor", "tim")]
    assert set(source_files(tmp_path / "shop.smps")) == {*three, tmp_path / "shop.smps"}
    three[1].write_bytes(gzip.compress(CORE.replace("\n", "\r\n").encode("utf-16")))
    three[2].write_text("\ufeff" + TIME.replace("  ", "\t"))
    for source in (tmp_path / "shop.smps", three[0], three):
        assert read(source).equals(graph)


def test_too_many_scenarios_are_refused_unless_sampled(tmp_path):
    lines = "".join(f"  B WANT1 {n % 20} T2 0.001\n" for n in range(1000))
    path = written(tmp_path, "INDEP DISCRETE\n" + lines + lines.replace("WANT1", "FLOW1"))
    with pytest.raises(InputError, match=r"(?s)1,000,000 scenarios.*sample"):
        read(path)
    graph = read(path, sample=30, seed="1")
    assert sum(
        g.family("T2").attributes["probability"] for g in graph.subgraphs()
    ) == pytest.approx(1)
    assert graph.equals(read(path, sample=30, seed=1))
    other = read(path, sample=30).columns().problem
    assert not np.array_equal(graph.columns().problem.row_upper, other.row_upper)
    assert "30 draws with the seed 1" in graph.assumptions()[0]


@pytest.mark.parametrize("stoch", [INDEP, SCENARIOS])
def test_a_large_sample_nears_the_optimum(tmp_path, stoch):
    graph = read(written(tmp_path, stoch), sample=20_000)
    assert optimize(graph).objective == pytest.approx(OPTIMUM, rel=0.02)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"stoch": INDEP.replace("WANT2", "WANT3")}, "sto, line 5: the core file has no row WANT3"),
        ({"stoch": INDEP.replace("B  WANT2", "SEL  WANT2")}, "line 5: .* no column SEL"),
        ({"stoch": INDEP.replace("0.75", "0.25")}, "line 3: .* add up to 0.5"),
        ({"stoch": INDEP.replace("12 ", "1,2 ")}, "line 4: '1,2' is no number"),
        ({"stoch": INDEP.replace(" T2", " T3")}, "drawn in a later period"),
        ({"stoch": INDEP.replace("DISCRETE", "NORMAL")}, "NORMAL is not supported"),
        ({"stoch": SCENARIOS.replace("0.3 T2", "0.3 T3")}, "line 7: .* before its own"),
        ({"stoch": INDEP + "CHANCE\n"}, "CHANCE is no section"),
        ({"time": TIME.replace("SELL2  FLOW2", "KEEP  FLOW2")}, "FLOW1 holds KEEP"),
        ({"core": CORE.replace("-5 ", "-5,5 ")}, "cor, line 12"),
        ({"core": CORE.replace("SELL1     WANT1", "SELL1     WANT9")}, "WANT9"),
        ({"core": CORE.replace("ENDATA\n", "")}, "cut short"),
        ({"core": CORE.replace("B         WANT2", "C WANT2")}, "RHS holds several vectors"),
        ({"core": CORE.replace("RHS", "RANGES\n R WANT1 3\nRHS")}, "RANGES comes before RHS"),
        ({"core": CORE.replace("ROWS", "OBJNAME\n GAIN\nROWS")}, "OBJNAME names GAIN"),
        ({"core": CORE.replace("ROWS", "OBJSENSE UP\nROWS")}, "'UP' is no sense"),
        (
            {
                "core": CORE.replace("ENDATA", "RANGES R\n R WANT1 3\nENDATA"),
                "stoch": INDEP.replace("B  WANT1", "R  WANT1"),
            },
            "no column R",
        ),
    ],
)
def test_bad_files_are_refused_with_the_place(tmp_path, change, text):
    with pytest.raises(InputError, match=text):
        read(written(tmp_path, **change))


def test_a_core_without_its_other_files_is_not_solved_as_if_it_were_certain(tmp_path):
    path = written(tmp_path)
    (tmp_path / "shop.sto").unlink()
    with pytest.raises(InputError, match="sto file is not beside it"):
        read(path)


@pytest.mark.parametrize(
    "head",
    [
        "NAME\nOBJSENSE MAXIMIZE",
        "NAME\nOBJSENSE\n    MAX\nOBJNAME\n    COST",
        "NAME\nOBJSENS\n    MAX",
        "*SENSE:Maximize\nNAME",
    ],
)
def test_each_way_to_ask_for_a_maximum_is_heard(tmp_path, head):
    core = head + CORE.removeprefix("NAME          SHOP")
    core = core.replace("COST      -", "COST ").replace("COST      2", "COST -2")
    assert optimize(read(written(tmp_path, core=core))).objective == pytest.approx(-OPTIMUM)


def test_a_bound_on_a_misspelt_column_is_pointed_out(tmp_path):
    core = CORE.replace("ENDATA", "BOUNDS\n UP BND BYU 5\nENDATA")
    assert "BYU have bounds" in read(written(tmp_path, core=core)).assumptions()[0]


def test_a_constant_on_the_left_of_an_lp_row_is_not_dropped(tmp_path):
    (tmp_path / "shift.lp").write_text("Maximize\n x\nSubject To\n room: x + 3 <= 5\nEnd\n")
    with pytest.raises(InputError, match="a constant on the left"):
        read(tmp_path / "shift.lp")


def test_plain_mps_and_lp_files_are_sources(tmp_path):
    (tmp_path / "shop.mps").write_text(CORE)
    assert optimize(read(tmp_path / "shop.mps")).objective == pytest.approx(-50)
    (tmp_path / "mix.lp").write_text(
        "\\ two products\nMaximize\n gain: 3 a + 2 b + 7\nSubject To\n room: 2 a + b <= 7.5\n"
        " few: a <= 2.5\nBounds\n b <= 3\nGeneral\n a\nEnd\n"
    )
    graph = read(tmp_path / "mix.lp")
    assert graph.table("columns").name.tolist() == ["a", "b"]
    assert optimize(graph).objective == optimize(graph, "benders").objective == pytest.approx(19)
    (tmp_path / "bowl.lp").write_text(
        "Minimize\n obj: - 3 a + [ 2 a ^ 2 + 2 a * b + 2 b ^ 2 ] / 2\nSubject To\n"
        " c: a + b >= -9\nBounds\n b free\nEnd\n"
    )
    assert optimize(read(tmp_path / "bowl.lp")).objective == pytest.approx(-3)


@pytest.mark.parametrize(
    ("name", "optimum", "methods"),
    [
        ("farmer.cor", -108_390, ["central", "benders"]),
        ("4node1.smps", 480.9, ["central", "benders"]),
        ("pltexpA2_6.smps", -9.479354, ["central", "benders"]),
        ("pltexpA4_6.smps", -19.599417, ["benders"]),
        ("sslp_5_25_5.smps", -100.6, ["central", "benders"]),
    ],
)
def test_published_optima(shared_data, name, optimum, methods):
    graph = read(shared_data / "smps" / name)
    for method in methods:
        result = optimize(graph, method)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))


def test_the_bounds_enclose_an_optimum_that_cuts_cannot_reach(shared_data):
    graph = read(shared_data / "smps" / "dcap233_200.cor", sample=4)
    result = optimize(graph, "benders")
    assert result.status == "feasible"
    assert result.details["bound"] < optimize(graph).objective <= result.objective + 1e-6
