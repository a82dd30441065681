import csv
import json

import numpy as np
import pandas as pd
import pytest

from workbench import InputError, write_table
from workbench.files import replacing

TABLE = pd.DataFrame(
    {"name": ["=1+1", "@x", "Zürich"], "id": [1, "a", None], "=value": [-1.5, np.inf, np.nan]}
)


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    write_table(TABLE, tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    assert rows == [
        ["name", "id", "'=value"],
        ["'=1+1", "1", "-1.5"],
        ["'@x", "a", "inf"],
        ["Zürich", "", ""],
    ]


def test_json_is_strict_and_parquet_takes_mixed_ids(tmp_path):
    write_table(TABLE, tmp_path / "t.json")
    assert json.loads((tmp_path / "t.json").read_text())[1] == {
        "name": "@x",
        "id": "a",
        "=value": None,
    }
    write_table(TABLE, tmp_path / "new" / "t.parquet")
    assert list(pd.read_parquet(tmp_path / "new" / "t.parquet").id.dropna()) == ["1", "a"]


def test_an_unknown_format(tmp_path):
    with pytest.raises(InputError, match=r"\.csv"):
        write_table(TABLE, tmp_path / "t.xls")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(KeyError), replacing(tmp_path / "t.csv") as draft:
        draft.write_text("half")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
