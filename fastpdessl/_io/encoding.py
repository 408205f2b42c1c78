"""From bytes on disk to text. It is UTF-8 unless the user names another encoding."""

import codecs
import gzip
import io
from pathlib import Path
from typing import IO

MAX_LINE = 2**24


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_text(path: Path, encoding: str) -> IO[str]:
    return io.TextIOWrapper(gzip.open(path) if is_zipped(path) else path.open("rb"), encoding, newline="")


def too_long(path: Path, line: int) -> ValueError:
    return ValueError(f"{path}, line {line}: the line is longer than the limit of {MAX_LINE:,} characters")


def undecodable(path: Path, encoding: str) -> ValueError:
    return ValueError(
        f"{path} is not {encoding} text; name its encoding with --encoding, such as cp1252, cp1250, utf-16 or gbk"
    )


def check_start(path: Path, encoding: str, text: str) -> None:
    """Refuse what decodes without an error and is still misread: binary data, UTF-16, or a file marked as UTF-8."""
    if "\0" in text:
        raise undecodable(path, encoding)
    if not encoding.startswith("utf-8") and text.startswith(codecs.BOM_UTF8.decode(encoding, "replace")):
        raise ValueError(f"{path} is marked as UTF-8, and --encoding holds for every text file; save them all alike")
