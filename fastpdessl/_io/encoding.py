"""From bytes on disk to text: gzip, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
from pathlib import Path
from typing import IO

import numpy as np

MAX_LINE = 2**24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western text has few accents in a row, and no symbol inside a word. Other code pages, read as Western, show both.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(?<![A-Za-z0-9])[\xc0-\xff][\x80-\xff]{2}"
    rb"|[A-Za-z][\x82-\x89\x8b\x98\x9b\xa1-\xa9\xac\xaf\xb1-\xb3\xb6\xb8\xb9\xbb-\xbf][a-z]|[a-z][\x8a\x8c\x8e\x9f][a-z]"
)


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _open_bytes(path: Path) -> IO[bytes] | gzip.GzipFile:
    return gzip.open(path) if is_zipped(path) else path.open("rb")


def open_text(path: Path, encoding: str) -> IO[str]:
    return io.TextIOWrapper(_open_bytes(path), encoding, newline="")


def too_long(path: Path, line: int) -> ValueError:
    return ValueError(f"{path}, line {line}: the line is longer than the limit of {MAX_LINE:,} characters")


def _partly_utf8(chunk: bytes) -> bool:
    """Among many Western accents, one pair may be valid UTF-8 by chance."""
    valid = chunk.decode(errors="ignore")
    accents = len(valid) - len(valid.encode("ascii", "ignore"))
    strays = len(chunk) - len(valid.encode())
    return accents >= min(strays, 2)


def detect(path: Path) -> str:
    """The encoding that the file marks, else UTF-8 if all of it is, else cp1252 if that reads as Western text."""
    with _open_bytes(path) as file:
        head = file.read(4096)
        if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
            return marked
        even = head[::2].count(0)
        odd = head[1::2].count(0)
        if abs(even - odd) > len(head) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        if even or odd:
            raise ValueError(f"{path} is not a text file; the formats are told apart by their suffixes")
        file.seek(0)
        utf8, western, line = False, False, 1
        while chunk := file.read(2**20):
            if len(rest := file.readline(4 * MAX_LINE)) == 4 * MAX_LINE and b"\r" not in rest:
                raise too_long(path, line + chunk.count(b"\n"))
            if not (chunk := chunk + rest).isascii():
                try:
                    codecs.getincrementaldecoder("utf-8")().decode(chunk)
                    utf8 = True
                except UnicodeDecodeError as error:
                    western = True
                    utf8 = utf8 or _partly_utf8(chunk)
                    odd_one = _NOT_WESTERN.search(chunk)
                    if odd_one or utf8:
                        line += chunk.count(b"\n", 0, odd_one.start() if odd_one else error.start)
                        raise _unknown(path, line) from None
                if utf8 and western:
                    raise _unknown(path, line)
            line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    return "cp1252" if western else "utf-8"


def _unknown(path: Path, line: int) -> ValueError:
    return ValueError(
        f"{path}, line {line}: the text is neither all UTF-8 nor Western (cp1252); name its code page with"
        " --encoding, such as cp1250, cp1251, cp932, gbk, cp850 or mac-roman"
    )
