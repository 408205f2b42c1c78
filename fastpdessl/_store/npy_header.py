"""The header of an NPY file. NumPy has no public reader or writer for version 3.0, whose names are UTF-8."""

import ast
import struct
from typing import IO

import numpy as np
from numpy.lib import format as npy

_LONGEST = 2**22
_ALIGN = 64


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    if (version := npy.read_magic(file)) != (3, 0):
        read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        return read(file, _LONGEST)
    try:
        about = ast.literal_eval(file.read(min(struct.unpack("<I", file.read(4))[0], _LONGEST)).decode())
        return tuple(map(int, about["shape"])), bool(about["fortran_order"]), npy.descr_to_dtype(about["descr"])
    except (struct.error, SyntaxError, TypeError, KeyError, RecursionError) as error:
        raise ValueError(f"its header is damaged: {error}") from None


def write_header(file: IO[bytes], dtype: np.dtype, shape: tuple[int, ...]) -> None:
    """Write the header in the oldest version of the format that can hold it."""
    text = repr({"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": tuple(map(int, shape))}).encode()
    version, code = (3, "<I") if not text.isascii() else (1, "<H") if len(text) < 2**16 - _ALIGN else (2, "<I")
    text += b" " * (-(len(text) + 9 + struct.calcsize(code)) % _ALIGN) + b"\n"
    file.write(npy.magic(version, 0) + struct.pack(code, len(text)) + text)
