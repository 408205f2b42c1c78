"""The kernels for plain text, against plain Python and Arrow."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastpdessl._cli.formats import text_output

cells = st.text("ab é", max_size=5)


@given(st.lists(st.tuples(cells, st.sampled_from(["\n", "\r\n"]), cells, cells), min_size=1), st.integers(1, 2))
def test_cells_go_before_each_line_end(rows, count):
    chunk = "".join(line + end for line, end, *_ in rows).encode()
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
