import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from patterns.geometry import Geometry
from patterns.mapping import ArrayMap

GEOMETRY = Geometry(1, 16, 4, 4, dies=2)
ROWS = np.arange(16)


def test_a_map_comes_straight_from_a_toml_table():
    table = tomllib.loads('row_order = [0, 2, 3, 1]\nrow_kinds = "TTCC"\ndq_dies = [0, 1, 1, 0]')
    array_map = ArrayMap(**table)
    assert array_map == ArrayMap((0, 2, 3, 1), "TTCC", (0, 1, 1, 0))
    assert array_map.logical_rows(ROWS[:8]).tolist() == [0, 2, 3, 1, 4, 6, 7, 5]
    assert array_map.charged_values(ROWS[:8]).tolist() == [1, 0, 1, 0, 1, 0, 1, 0]
    assert array_map.dies(GEOMETRY).tolist() == [0, 1, 1, 0]


def test_by_default_rows_lie_in_order_and_dies_take_dqs_in_groups():
    assert ArrayMap().physical_rows(ROWS).tolist() == ROWS.tolist()
    assert ArrayMap().dies(GEOMETRY).tolist() == [0, 0, 1, 1]


@given(st.permutations(range(8)))
def test_physical_and_logical_rows_undo_each_other(order):
    array_map = ArrayMap(order)
    assert (array_map.logical_rows(array_map.physical_rows(ROWS)) == ROWS).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"row_order": ()}, "each row of a block once"),
        ({"row_order": (0, 1, 1, 2)}, "each row of a block once"),
        ({"row_order": (0, 2, 1)}, "do not divide the 16 rows"),
        ({"row_kinds": "TX"}, "made of T"),
        ({"row_kinds": ""}, "made of T"),
        ({"dq_dies": (0, 1)}, "each of the 4 DQs"),
        ({"dq_dies": (0, 0, 0, 1)}, "2 on each"),
    ],
)
def test_an_impossible_map_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        ArrayMap(**values).check(GEOMETRY)
