"""A model is built again if anything that its function reads has changed, and only then."""

import sys
from types import ModuleType

import pytest

from workbench.api.recipes import digest

HELPERS = """
from dataclasses import dataclass
import numpy as np
PRICE = 3
def demand(x): return np.exp(x) + 10
@dataclass
class Site:
    path: str
    @property
    def size(self): return 20
    def build(self, x): return self.size * x + 30
"""


@pytest.fixture
def hashed(monkeypatch, tmp_path):
    """The hash of an expression, with a module `helpers` that is made anew from a text."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "load.csv").write_text("1")

    def of(expression, text=HELPERS):
        monkeypatch.setitem(sys.modules, "helpers", helpers := ModuleType("helpers"))
        exec(text, vars(helpers))  # noqa: S102
        return digest(eval(expression, {"helpers": helpers, "__name__": "script"}))  # noqa: S307

    return of


@pytest.mark.parametrize(
    ("expression", "number"),
    [
        ("lambda x: helpers.PRICE * x", "= 3"),
        ("lambda x: helpers.demand(x)", "+ 10"),
        ("lambda x: helpers.Site('a').build(x)", "return 20"),
        ("helpers.Site('a').build", "return 20"),
    ],
)
def test_a_change_in_another_module_is_seen(hashed, expression, number):
    assert hashed(expression) == hashed(expression, HELPERS + "UNUSED = 1")
    assert hashed(expression) != hashed(expression, HELPERS.replace(number, f"{number}5"))


def test_a_file_that_an_argument_names_is_seen(hashed, tmp_path):
    before = hashed("helpers.Site('load.csv')")
    (tmp_path / "load.csv").write_text("22")
    assert hashed("helpers.Site('load.csv')") != before
