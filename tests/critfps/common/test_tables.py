import csv
import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from critfps.common.tables.writing import csv_text, unguard_cell


@given(st.text("'=+-@\t a1é,\""))
def test_no_text_becomes_a_formula_and_all_text_comes_back(text):
    _, (cell, _) = csv.reader(io.StringIO(csv_text(["name", "n"], [[text, 1]]).removeprefix("\ufeff")))
    assert not cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t")) and unguard_cell(cell) == text


def test_numbers_stay_numbers():
    row = [-2 / 3, np.float64(144), np.int64(-3), float("nan"), None, True]
    assert csv_text("abcdef", [row]) == "a,b,c,d,e,f\n-0.666666666667,144,-3,,,true\n"
    assert csv_text("ab", [row[:2]], decimals=2) == "a,b\n-0.67,144.0\n"
