import numpy as np
import pytest

from workbench.ingest.text.csv_data import parse_csv
from workbench.ingest.text.dates import parse_times
from workbench.model.errors import InputError


def parse(text):
    return parse_csv(text, "a.csv", "t", ["id", ("flow_max", "other")])


@pytest.mark.parametrize(
    "text",
    [
        "id,flow_max\n1,1234.5\n2,-0.125",
        "ID ; Flow Max\n1.0;1234,5\n\n2;-0,125\n;\n",
        "sep=;\nid;flow_max\n1;1.234,5\n2;-1,25E-1\n",
        "id;flow_max\n1;1\u00a0234,5\n2;\u22120,125\n",
        'Export, of today\n\n"id", "flow-max", "note",\n1, "1,234.5", "a,\nb",\n2,-.125,,\n',
        "flow_max\tid\n１２３４.５\t1\n# remark\n-0.125\t2\n",
    ],
)
def test_spreadsheet_dialects_give_the_same_numbers(text):
    table = parse(text)
    assert table.integers("id").tolist() == [1, 2]
    assert table.numbers("flow_max").tolist() == [1234.5, -0.125]


def test_three_decimals_are_read_where_the_file_shows_its_mark():
    assert parse("id,flow_max\n1,1.234").numbers("flow_max")[0] == 1.234
    assert parse("id;flow_max\n1;1,234\n2;0,5").numbers("flow_max")[0] == 1.234
    assert parse("id;flow_max\n1;1.234\n2;0.5").numbers("flow_max")[0] == 1.234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id\tflow_max\n1\t1.500\n2\t1.234.567", "line 2: .*'1.500' is ambiguous"),
        ("id;flow_max\n1;1.234", "line 2: .*'1.234' is ambiguous"),
        ("id;flow_max\n1;0,5\n2;1.234", "line 3: .*'1.234' is ambiguous"),
        ('id,flow_max\n1,"1,234"', "line 2: .*'1,234' is ambiguous"),
        ("id,flow_max\n1,12,5", "line 2: this row has 3 fields"),
        ("title\n\nid,flow_max\n-,MW\n1,2", "line 4: .*'MW' is not a number.\n.*row of units"),
        ("id,flow_max\n1,2\nTotal,", "line 3: .*\n.*row of totals"),
        ("id,flow_max\n1,#DIV/0!", "line 2: .*not a number"),
        ("id,flow_max\n1,10²", "line 2: .*not a number"),
        ("id,flow_max\n1,1_0", "line 2: .*not a number"),
        ("id,flow_max\n1,", "line 2: t has no number for 'flow_max'"),
        ("id,flow_max\n1,inf", "line 2: t has an infinite"),
        ('id,flow_max\n1,"2\n3,4', "line 2: this is not valid CSV"),
        ("id,flow\n1,2", "line 1: the header lacks the column flow_max or other"),
        ("id,flow_max,Flow Max\n1,2,3", "line 1: two columns"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_line_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text).numbers("flow_max")


def times(*cells):
    return parse_times(
        parse_csv("\n".join(["t;u", *(f"{c};0" for c in cells)]), "a", "t", ["t"]), "t"
    )


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T13:30",
        "2024-01-31 13:30:00.000",
        "2024-01-31T15:00:00+01:30",
        "2024-01-31T13:30:00Z",
        "2024/1/31 13:30",
        "31.01.2024 13:30",
        "31/01/2024 13:30",
        "1/31/2024 1:30 PM",
        "31 Jan 2024 13:30",
        "January 31, 2024, 13:30",
    ],
)
def test_spellings_of_one_time(text):
    assert times(text)[0] == np.datetime64("2024-01-31T13:30")


def test_one_date_settles_the_order_for_its_column():
    assert times("01/02/2024", "13/02/2024")[0] == np.datetime64("2024-02-01")
    assert times("01/02/2024 12:00 AM", "02/13/2024")[0] == np.datetime64("2024-01-02")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], "line 3: .* ambiguous"),
        (["13/01/2024", "01/13/2024"], "line 2: .* ambiguous"),
        (["45322.5"], "serial date"),
        (["2024-01-01T00:00Z", "2024-01-01T01:00"], "line 3: .* offset"),
        (["2024-02-30"], "line 2: '2024-02-30' cannot be read"),
        (["31/01/24"], "four-digit year"),
    ],
)
def test_doubtful_times_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        times(*cells)
