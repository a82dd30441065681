import numpy as np
import pytest

from workbench.ingest.text.json_data import parse_json
from workbench.model.errors import InputError


def test_records_become_rows_in_the_order_of_their_ids():
    text = '// note\n{"t": {"10": {"a": "1.5", "u": "//,]"}, "9": {"a": null}, "2": {"a": "Inf"},}}'
    table = parse_json(text, "a.json").table("t", nulls={"a": -np.inf})
    assert table.integers("key").tolist() == [2, 9, 10]
    assert table.numbers("a", infinite=True).tolist() == [np.inf, -np.inf, 1.5]
    assert table.texts("u", "").tolist() == ["", "", "//,]"]


@pytest.mark.parametrize("value", ["NaN", '"n/a"', "[1]", "1" + "0" * 400])
def test_a_bad_number_is_refused_with_its_key_even_where_there_is_a_default(value):
    table = parse_json(f'{{"t": {{"7": {{"a": {value}}}}}}}', "a.json").table("t")
    with pytest.raises(InputError, match=r"a\.json, key t/7: in 'a' of t, .* not a number"):
        table.numbers("a", 0.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"a": 1\n"b": 2}', "line 3, column 1"),
        ('{"a": {"1": 1, "1": 2}}', "'1' appears twice"),
        ('{"a":' + "[" * 100_000, "nested deeper than the limit of 64"),
        ("[1]", "not a JSON object"),
    ],
    ids=["syntax", "repeated key", "nesting", "list"],
)
def test_bad_documents(text, message):
    with pytest.raises(InputError, match=message):
        parse_json(text, "a.json")


def test_brackets_in_strings_are_not_nesting():
    assert len(parse_json('{"a": "\\"' + "[" * 100 + '"}', "a.json").data["a"]) == 101
