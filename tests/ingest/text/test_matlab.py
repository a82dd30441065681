import random

import numpy as np
import pytest

from workbench.ingest.text import matlab
from workbench.ingest.text.matlab import parse_matlab
from workbench.model.errors import InputError


def parse(text):
    return parse_matlab(text, "a.m", "s", {})


@pytest.mark.parametrize(
    ("body", "lines"),
    [
        ("\n1 -2 Inf;\n.5 0.001 6;\n", [2, 3]),
        ("1, -2, inf; 0.5, 1d-3, 6", [1, 1]),
        (" % it's [open\n\t1\t-2\t+Inf % ];\n\n5E-1 1e-3 6.\n", [2, 4]),
        ("1 -2 ... more\n Inf\n0.5 0.001...\n6", [1, 3]),
        ("\n1 -2 Inf\n%{\n7 7 7\n%}\n0.5\u00a00.001 6\n", [2, 6]),
    ],
)
def test_spellings_of_one_matrix(body, lines):
    table = parse(f"s.t = [{body}]").tables["t"]
    np.testing.assert_array_equal(table.cells, [[1, -2, np.inf], [0.5, 0.001, 6]])
    assert table.lines.tolist() == lines


def test_scalars_text_and_column_names():
    file = parse(
        "function s = 24-pipe\ns.a = 1.5, s.b = 'x; %y' % note\nother.a = 2;\ns.a = 3\n"
        "%column_names% id name\ns.t = {\n1 'it''s ]'\n2 \"b\"\n};\ns.u = [];\nend\n"
    )
    assert file.scalars == {"a": 3, "b": "x; %y"}
    table = file.tables["t"].named()
    assert table.integers("id").tolist() == [1, 2]
    assert table.texts("name").tolist() == ["it's ]", "b"]
    assert (len(file.tables["u"]), file.tables["u"].column_names) == (0, ())


def test_the_struct_is_the_one_that_the_function_returns():
    assert parse("function net = f\nnet.a = 1;\ns.a = 2;\nreturn\nnet.a = 3;").scalars == {"a": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s.t = [1 2];\n[A, B] = idx;\ns.t(:, A) = s.t(:, A) / 1e3;", "line 2: .* not plain data"),
        ("s.t = [1; 2]';", "line 1"),
        ("s.a = system('ls');", "line 1: .* not plain data"),
        ("s.t = [1 2];\ns.t(2, 1) = 3;", "line 2: .* subscript is not a whole number from 1 to 1"),
        ("s.t = [1 2];\ns.t = s.t * s.t;", "line 2: .* matrix algebra"),
        ("s.t = [1 2];\ns.t(:, 1) = s.t;", "line 2: .* differ in size"),
        ("s.a = sqrt(-1);", "line 1: .* not a real number"),
        ("s.a = 1:1e9;", "line 1: .* range is too long"),
        (f"s.a = {'(' * 99}1{')' * 99};", "line 1: .* nested too deeply"),
        ("for k = 1:2\ns.a = k;\nend", "line 1: 'for k"),
        ("if 0\ns.a = 1;", "line 2: .* no end"),
        ("s.a = 1;\nif x\ns.a = 2;\nend", "line 2: 'if x'"),
        ("s.t = [\n1 2\n1 - 2\n];", "line 3: '-' in t"),
        ("s.t = [\n1 135/rand(3)\n];", r"line 2: '135/rand\(3\)'"),
        ("\ns.t = [\n1 2\n", "line 2: .* still open when the file ends"),
        ("s.t = [\n1 2\ns.u = [1];", "line 1: .* line 3 has a stray"),
    ],
)
def test_anything_but_data_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=f"a.m, {message}"):
        parse(text)


@pytest.mark.parametrize(
    ("code", "cells"),
    [
        ("s.t(:, 1) = s.t(:, 1) * 2 ... twice\n + 1;", [[3, 2], [7, 4]]),
        ("k = 2; s.t(end, [1, k]) = [k -1]; % it's set", [[1, 2], [2, -1]]),
        ("s.t(1, :) = [3 - 1, -2^2];", [[2, -4], [3, 4]]),
        ("s.t = s.t.^2 ./ s.t / 2^-1", [[2, 4], [6, 8]]),
        ("u = [1 2] * 2; s.t(2, 1:2) = u * sin(acos(0));", [[1, 2], [2, 4]]),
        ("s.t = [\n12/sqrt(4) 2*pi/pi\n];", [[6, 2]]),
        (
            "on = 0;\nif on\n s.t = [9];\n k = find(x & y);\nelse\n s.t(1, 1) = 5;\nend",
            [[5, 2], [3, 4]],
        ),
    ],
)
def test_arithmetic_is_evaluated_as_matlab_would(code, cells):
    assert parse(f"s.t = [1 2; 3 4];\n{code}").tables["t"].cells.tolist() == cells


def test_random_arithmetic_agrees_with_the_tree_that_it_was_printed_from():
    generator = random.Random(0)

    def tree(depth):
        """A text with only the brackets that it needs, its precedence, and its value."""
        if not depth:
            return str(value := generator.randint(1, 9)), 3, float(value)
        symbol = generator.choice("+-*/")
        rank = 1 if symbol in "+-" else 2
        (a, a_rank, x), (b, b_rank, y) = (tree(generator.randrange(depth)) for _ in "ab")
        if symbol == "/" and not y:
            return a, a_rank, x
        a, b = a if a_rank >= rank else f"({a})", b if b_rank > rank else f"({b})"
        value = x / y if symbol == "/" else {"+": x + y, "-": x - y, "*": x * y}[symbol]
        return f"{a} {symbol} {b}", rank, value

    for _ in range(200):
        text, _, value = tree(5)
        assert parse(f"s.a = {text};").scalars["a"] == value


def test_a_table_of_too_many_rows_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(matlab, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="line 1: t is larger than the limit of 3 rows"):
        parse("s.t = [x; x; x; x; x]")


def test_rows_of_the_wrong_length_are_refused():
    with pytest.raises(InputError, match="line 3: this t row has 3 values, others 2"):
        parse("s.t = [\n1 2\n1 2,5\n1 2]").tables["t"].named(["a", "b"], 2)
    with pytest.raises(InputError, match="line 1: this t row has 2 values of 3"):
        parse("s.t = [1 2]").tables["t"].named(["a", "b", "c"], 3)
