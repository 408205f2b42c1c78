"""The table of file formats. A format's module, and so its library, is imported only when a file needs it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from .dialect import TextOptions
from .folder import Folder, files_below
from .table import MAX_DEPTH, Content, Table, check_columns, depth, too_deep


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, TextOptions], Table]
    write: Callable[[Path, str, Content], None] | None
    """Takes the draft to write, and the suffix of its final name."""
    typed: bool = True
    """Whether it tells numbers from text."""
    holds_text: bool = True
    holds_crs: bool = False
    scan: bool = False
    """Whether its rows are the points of a scan, and never a grid."""
    folders: bool = False
    """Whether a folder of such files is one table."""
    hidden: tuple[str, ...] = (".",)
    """Names in a folder that start so are a writer's own."""
    highest_class: Callable[[Table], int] | None = None
    """If it has a standard field for classes: the largest code there, in a copy of a table."""


@dataclass(frozen=True)
class _Lazy:
    module: str
    name: str

    def __call__(self, *arguments: Any) -> Any:
        return getattr(import_module(f".{self.module}", __package__), self.name)(*arguments)


_COPC = ".copc.laz"
_TEXT = tuple(
    suffix + zipped for zipped in ("", ".gz") for suffix in (".csv", ".tsv", ".xyz", ".tab", ".txt", ".pts", ".dat")
)
TEXT = Format("text", _TEXT, _Lazy("text", "TextTable"), _Lazy("text_output", "write"), typed=False)
FORMATS = (
    TEXT,
    Format(
        "Parquet",
        (".parquet", ".pq", ".parq"),
        _Lazy("arrow_files", "ParquetTable"),
        _Lazy("arrow_files", "write_parquet"),
        holds_crs=True,
        folders=True,
        hidden=(".", "_"),
    ),
    Format(
        "Arrow",
        (".feather", ".arrow", ".arrows", ".ipc"),
        _Lazy("arrow_files", "IpcTable"),
        _Lazy("arrow_files", "write_ipc"),
        holds_crs=True,
    ),
    Format(
        "JSON Lines",
        (".jsonl", ".ndjson", ".jsonl.gz", ".ndjson.gz"),
        _Lazy("json_files", "JsonLinesTable"),
        _Lazy("json_files", "write_json_lines"),
    ),
    Format("GeoJSON", (".geojson",), _Lazy("json_files", "GeoJsonTable"), None),
    Format("NPY", (".npy",), _Lazy("numpy_files", "NpyTable"), _Lazy("numpy_files", "write_npy")),
    Format("NPZ", (".npz",), _Lazy("numpy_files", "NpzTable"), _Lazy("numpy_files", "write_npz")),
    Format(
        "LAS",
        (".las", ".laz"),
        _Lazy("las.reader", "LasTable"),
        _Lazy("las.writer", "write"),
        holds_text=False,
        holds_crs=True,
        scan=True,
        folders=True,
        highest_class=_Lazy("las.writer", "highest_class"),
    ),
    Format("PLY", (".ply",), _Lazy("ply", "PlyTable"), _Lazy("ply", "write"), holds_text=False, scan=True),
)
# Formats that are not read here. Several look enough like a table of text to be misread as one.
_FOREIGN_SUFFIXES = {
    "ptx": "a PTX scan", "ptg": "a PTG scan", "pcd": "a PCD cloud", "e57": "an E57 scan", "obj": "an OBJ mesh",
    "off": "an OFF mesh", "stl": "an STL mesh", "vtk": "a VTK file", "vtp": "a VTK file", "dxf": "a DXF drawing",
    "shp": "a shapefile", "gpkg": "a GeoPackage", "json": "JSON",
    "kml": "KML", "gpx": "GPX", "xlsx": "an Excel workbook", "xls": "an Excel workbook", "ods": "a spreadsheet",
    "h5": "HDF5", "hdf5": "HDF5", "nc": "NetCDF", "mat": "a MATLAB file",
    "tif": "a TIFF raster", "tiff": "a TIFF raster", "mtx": "a Matrix Market file", "zlas": "zLAS",
}  # fmt: skip
_NUMBER = rb"[-+.0-9eE]++[ \t]*"
_FOREIGN_STARTS = {
    rb"(#.*\n)*VERSION .*\nFIELDS ": "a PCD cloud",
    rb"\d+\s*\n\d+\s*\n((%s){3}\r?\n){4}((%s){4}\r?\n){4}" % (_NUMBER, _NUMBER): "a PTX scan",
    rb"ply\r?\nformat ": "a PLY file, but not named .ply",
    rb"(?i)ncols\s+\d+\s+nrows": "an Esri ASCII raster",
    rb"[CN]?OFF\s+\d+ \d+": "an OFF mesh",
    rb"# vtk DataFile": "a VTK file",
    rb"<\?xml": "XML",
    rb"%%MatrixMarket": "a Matrix Market file",
}


def _refuse_foreign(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(4096)
    by_start = (name for start, name in _FOREIGN_STARTS.items() if re.match(start, head))
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if name := _FOREIGN_SUFFIXES.get(suffix) or next(by_start, None):
        raise ValueError(f"{path} is {name}, which is not read here; convert it to CSV, Parquet, LAS or PLY")


def suffix_of(path: Path, kind: Format) -> str | None:
    return next((suffix for suffix in kind.suffixes if path.name.lower().endswith(suffix)), None)


def input_format(path: Path) -> Format:
    """A file with an unknown suffix is text. A folder has the first format of which it holds files."""
    if path.is_dir():
        kinds = [kind for kind in FORMATS if kind.folders]
        if found := next((kind for kind in kinds if files_below(path, kind.suffixes, kind.hidden)), None):
            return found
        raise ValueError(f"the folder {path} holds no {' or '.join(kind.name for kind in kinds)} files")
    if not path.is_file():
        raise ValueError(
            f"{path} is not a regular file, and must be read twice" if path.exists() else f"{path}: no such file"
        )
    if (kind := next((kind for kind in FORMATS if suffix_of(path, kind)), TEXT)) is TEXT:
        _refuse_foreign(path)
    return kind


def _read(kind: Format, path: Path, options: TextOptions) -> Table:
    table = kind.read(path, options)
    check_columns(path, len(table.names) * table.named)
    if any(depth(field.type) > MAX_DEPTH for field in getattr(table, "schema", ())):
        raise too_deep(path)
    return table


def open_table(path: Path, options: TextOptions) -> Table:
    kind = input_format(path)
    if not path.is_dir():
        return _read(kind, path, options)
    files = files_below(path, kind.suffixes, kind.hidden)
    return Folder(path, files, [_read(kind, path.resolve() / name, options) for name in files])


def copy_name(path: Path) -> Path:
    """The name for a part's copy. A copy of a COPC file has no index, so its name must not promise one."""
    return path.with_name(path.name[: -len(_COPC)] + ".laz") if path.name.lower().endswith(_COPC) else path


def output_format(path: Path) -> Format:
    if copy_name(path) != path:
        raise ValueError(
            f"cannot write {path}: that name promises a COPC index, which is not made here; end it in .laz"
        )
    if found := next((kind for kind in FORMATS if kind.write and suffix_of(path, kind)), None):
        return found
    known = ", ".join(suffix for kind in FORMATS if kind.write for suffix in kind.suffixes[:2])
    raise ValueError(f"cannot tell the format of {path}: end it in one of {known}")


def write(draft: Path, name: Path, content: Content) -> None:
    """Write to ``draft`` in the format of ``name``."""
    kind = output_format(name)
    assert kind.write
    kind.write(draft, str(suffix_of(name, kind)), content)


def _is_arrow(kind: Format) -> bool:
    """Formats that hold a CRS and are no scans are Arrow's, and they share their types and metadata."""
    return kind.holds_crs and not kind.scan


def require_meaning(source: Table, kind: Format) -> None:
    """Refuse an output that would hold only the numbers that store a column, and not what they stand for."""
    if source.extensions and not _is_arrow(kind):
        name, extension = next(iter(source.extensions.items()))
        raise ValueError(
            f"the column {name!r} has the type {extension}, which {kind.name} cannot hold; write Parquet or Arrow, or"
            " convert that column to text first"
        )


def lost(source: Table, kind: Format, *, copy: bool) -> list[str]:
    """What an output of this format lacks of the source. A ``copy`` has a file of the same format for each."""
    merged = all(_is_arrow(each) for each in (kind, input_format(source.path)))
    return [*(() if copy or merged else source.own_metadata), *["the CRS"] * bool(source.crs and not kind.holds_crs)]
