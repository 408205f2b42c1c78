"""The kernels for plain text, against plain Python and Arrow."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastpdessl._io import text_output
from fastpdessl._io.text_lines import Lines

cells = st.text("ab é", max_size=5)


@given(st.lists(st.tuples(cells, st.sampled_from(["\n", "\r\n"]), cells, cells), min_size=1), st.integers(1, 2))
def test_cells_go_before_each_line_end(rows, count):
    chunk = bytearray("".join(line + end for line, end, *_ in rows).encode())
    columns = [pa.array(["skipped"] + [row[2 + i] for row in rows])[1:] for i in range(count)]
    twin = "".join(";".join([line, *added[:count]]) + end for line, end, *added in rows)
    assert text_output._extended(chunk, columns, ";").tobytes().decode() == twin


def test_every_confidence_is_written_as_arrow_writes_it():
    shares = pa.array(np.arange(10**6 + 1) / 1e6)
    assert text_output._confidences(shares).equals(shares.cast(pa.string()))


@pytest.mark.parametrize("other", [-0.0, -0.5, 1.000001, 0.1234567, np.nan, np.inf, 1e300])
def test_other_numbers_are_left_to_arrow(other):
    column = pa.array(np.r_[np.full(30_000, 0.25), other])
    assert text_output.as_text(column).equals(column.cast(pa.string()))


decimals = st.from_regex(r"-?[0-9]{1,8}(\.[0-9]{0,7})?", fullmatch=True)


@given(st.lists(st.tuples(decimals, cells, cells, decimals), min_size=1), st.sampled_from(["\n", "\r\n"]))
def test_short_decimals_are_read_to_the_bit(rows, end):
    chunk = bytearray("".join(",".join(row) + end for row in rows).encode())
    batch = Lines(None, 0, ",", 4)._short_decimals(chunk, [3, 0], [2], False)
    for column, read in zip((3, 0), batch.columns, strict=False):
        assert read.to_numpy().tobytes() == np.array([float(row[column]) for row in rows]).tobytes()
    assert batch.column(2).to_pylist() == [row[2] for row in rows]


@pytest.mark.parametrize(
    "line", ["1e3,a", "+1,a", " 1,a", "1 ,a", ".,a", "-,a", ",a", "1.2.3,a", "0.1234567890123456,a", "1", "1,a,b", ""]
)
def test_other_lines_are_left_to_arrow(line):
    assert Lines(None, 0, ",", 2)._short_decimals(bytearray(f"1,b\n{line}\n2,c\n".encode()), [0], [1], False) is None


@pytest.mark.parametrize("cell", ["", "NA", "-", "nan"])
def test_a_cell_with_no_digit_is_a_gap_if_gaps_are_allowed(cell):
    batch = Lines(None, 0, ",", 2)._short_decimals(bytearray(f"1,b\n{cell},a\n2,c\n".encode()), [0], [1], True)
    np.testing.assert_array_equal(batch.column(0), [1, np.nan, 2])
    assert batch.column(1).to_pylist() == ["b", "a", "c"]
