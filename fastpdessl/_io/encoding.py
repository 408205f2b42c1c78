"""From bytes on disk to text. It is UTF-8 unless the user names another encoding."""

import codecs
import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

MAX_LINE = 2**24


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _undecodable(path: Path, encoding: str) -> ValueError:
    return ValueError(
        f"{path} is not {encoding} text; name its encoding with --encoding, such as cp1252, cp1250, utf-16 or gbk"
    )


@contextmanager
def decoding(path: Path, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise _undecodable(path, encoding) from None


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    with (
        decoding(path, encoding),
        io.TextIOWrapper(gzip.open(path) if is_zipped(path) else path.open("rb"), encoding, newline="") as stream,
    ):
        yield stream


def too_long(path: Path, encoding: str) -> ValueError:
    """The error for the first line that is past the limit."""
    with open_text(path, encoding) as stream:
        lines = iter(partial(stream.readline, MAX_LINE + 1), "")
        line = next((number for number, line in enumerate(lines, 1) if len(line.encode()) > MAX_LINE), "?")
    return ValueError(f"{path}, line {line}: the line is longer than the limit of {MAX_LINE:,} characters")


def check_start(path: Path, encoding: str, text: str) -> None:
    """Refuse what decodes without an error and is still misread: binary data, UTF-16, or a file marked as UTF-8."""
    if "\0" in text:
        raise _undecodable(path, encoding)
    if not encoding.startswith("utf-8") and text.startswith(codecs.BOM_UTF8.decode(encoding, "replace")):
        raise ValueError(f"{path} is marked as UTF-8, and --encoding holds for every text file; save them all alike")
