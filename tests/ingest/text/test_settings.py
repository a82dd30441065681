from dataclasses import dataclass
from typing import Literal

import pytest

from workbench.ingest.text.settings import parse_settings
from workbench.model.errors import InputError


@dataclass(frozen=True)
class Example:
    step_size: float = 1.0
    count: int | None = 3
    fast: bool = True
    ids: tuple[int, ...] = ()
    mode: Literal["a", "b"] = "a"


def test_text_and_values_give_the_same_settings():
    text = {"step-size": "5e4", "count": "none", "fast": "No", "ids": "[3, 5]", "mode": "B"}
    values = {"step_size": 50000, "count": None, "fast": False, "ids": [3, 5.0], "mode": "b"}
    expected = Example(5e4, None, False, (3, 5), "b")
    assert parse_settings(Example, text, "x") == parse_settings(Example, values, "x") == expected
    assert parse_settings(Example, {"ids": 7}, "x").ids == (7,)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"stepsize": 1}, "Did you mean 'step_size'"),
        ({"step_size": "nan"}, "finite number"),
        ({"step_size": "1,000"}, "finite number"),
        ({"count": "2.5"}, "whole number"),
        ({"count": True}, "whole number"),
        ({"fast": "maybe"}, "true or false"),
        ({"mode": "c"}, "one of a, b"),
    ],
)
def test_bad_settings_say_what_is_wanted(given, message):
    with pytest.raises(InputError, match=message):
        parse_settings(Example, given, "x")
