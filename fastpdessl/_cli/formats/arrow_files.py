"""Parquet, GeoParquet and Arrow IPC files, with the metadata that other tools keep in them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..._core.reporting import warn
from ..._core.threads import write_behind
from .table import BATCH_ROWS, Content, Markers, Table, batch_rows, without_views

Metadata = dict[bytes, bytes]

_GEO, _CRS, _PANDAS, _SPARK = b"geo", b"crs", b"pandas", b"org.apache.spark.sql.parquet.row.metadata"
_SCHEMA_COPIES = (b"parquet.avro.schema", b"avro.schema", b"iceberg.schema", b"parquet.proto.descriptor")
# The values that store these extension types mean what the types' own values do.
_TRANSPARENT = (
    "geoarrow.",
    "ogc.wkb",
    "datasets.",
    "arrow.uuid",
    "arrow.json",
    "arrow.bool8",
    "arrow.fixed_shape_tensor",
)
_SPARK_TYPES = {
    "string": "string", "large_string": "string", "binary": "binary", "bool": "boolean", "float": "float",
    "double": "double", "int8": "byte", "int16": "short", "uint8": "short", "int32": "integer", "uint16": "integer",
    "int64": "long", "uint32": "long", "date32[day]": "date",
}  # fmt: skip


def _json(metadata: Metadata, key: bytes) -> dict[str, Any]:
    with suppress(KeyError, ValueError):
        if isinstance(found := json.loads(metadata[key]), dict):
            return found
    return {}


def geometry_column(metadata: Metadata) -> str | None:
    return _json(metadata, _GEO).get("primary_column")


def stated_crs(metadata: Metadata) -> str | None:
    if (name := geometry_column(metadata)) is None:
        return metadata[_CRS].decode(errors="replace") if _CRS in metadata else None
    # The default CRS is the one that GeoParquet specifies.
    found = _json(metadata, _GEO).get("columns", {}).get(name, {}).get("crs", "OGC:CRS84")
    return json.dumps(found, sort_keys=True) if isinstance(found, dict) else found


def private_keys(metadata: Metadata) -> list[str]:
    """The keys that say more than the columns and the CRS do."""
    return [
        key.decode(errors="replace") for key in metadata if key not in (_GEO, _CRS, _PANDAS, _SPARK, *_SCHEMA_COPIES)
    ]


def _extension(field: pa.Field) -> str:
    """A type that no loaded library has registered is named in the field's metadata."""
    stated = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    return getattr(field.type, "extension_name", stated)


def _opaque_extension(field: pa.Field) -> str | None:
    if name := _extension(field):
        return None if name.startswith(_TRANSPARENT) else name
    inner = (_opaque_extension(field.type.field(i)) for i in range(field.type.num_fields))
    return next(filter(None, inner), None)


def opaque_extensions(schema: pa.Schema) -> dict[str, str]:
    return {field.name: name for field in schema if (name := _opaque_extension(field))}


def beyond_values(schema: pa.Schema) -> list[str]:
    """What a format without Arrow's metadata would lose, in words."""
    lost = [f"the metadata {key!r}" for key in private_keys(schema.metadata or {})]
    for field in schema:
        if not _extension(field) and any(not key.startswith(b"PARQUET:") for key in field.metadata or {}):
            lost.append(f"the metadata of the column {field.name!r}")
    return lost


def stated_markers(schema: pa.Schema, column: int) -> Markers | None:
    with suppress(KeyError, TypeError):
        if (
            _json(schema.metadata or {}, b"huggingface")["info"]["features"][schema.names[column]]["_type"]
            == "ClassLabel"
        ):
            return Markers(("-1",), "-1 counts as unlabelled, as in any ClassLabel; --unlabelled names others")
    return None


def _merged_geo(geos: list[dict[str, Any]]) -> dict[str, Any]:
    whole = next(filter(None, geos))
    for name, about in whole.get("columns", {}).items():
        others = [geo.get("columns", {}).get(name, {}) for geo in geos]
        boxes, kinds = [other.get("bbox") for other in others], [other.get("geometry_types") for other in others]
        about["geometry_types"] = sorted(set().union(*kinds)) if all(kinds) else []
        about.pop("bbox", None)
        # A box whose west exceeds its east crosses the date line.
        if all(boxes) and len(set(map(len, boxes))) == 1 and all(box[0] <= box[len(box) // 2] for box in boxes):
            about["bbox"] = [
                (min if 2 * i < len(boxes[0]) else max)(ends) for i, ends in enumerate(zip(*boxes, strict=True))
            ]
    return whole


def merged_metadata(parts: Sequence[Metadata]) -> Metadata:
    """The metadata for one file with the rows of all the parts."""
    whole = {key: value for part in reversed(parts) for key, value in part.items()}
    if any(geos := [_json(part, _GEO) for part in parts]):
        whole[_GEO] = json.dumps(_merged_geo(geos)).encode()
    if len(parts) > 1 and (pandas := _json(whole, _PANDAS)):  # A range of row numbers is one part's alone.
        pandas["index_columns"] = [index for index in pandas.get("index_columns", []) if isinstance(index, str)]
        whole[_PANDAS] = json.dumps(pandas).encode()
    for key in private_keys(whole):
        if len({part.get(key.encode()) for part in parts} - {None}) > 1:
            warn(f"the parts differ in their metadata {key!r}; one file can keep only the first")
    return whole


def updated_metadata(metadata: Metadata, schema: pa.Schema, system: str | None) -> Metadata:
    """The metadata for a file with this schema and CRS. A tool that finds no copy of the schema reads Parquet's."""
    result = {key: value for key, value in metadata.items() if key not in (_SPARK, *_SCHEMA_COPIES)}
    if spark := _json(metadata, _SPARK):
        known = {field["name"]: field for field in spark.get("fields", [])}
        new = {f.name: {"name": f.name, "type": _SPARK_TYPES.get(str(f.type)), "metadata": {}} for f in schema}
        fields = [known.get(f.name, new[f.name]) | {"nullable": f.nullable} for f in schema]
        if all(field["type"] for field in fields):
            result[_SPARK] = json.dumps(spark | {"fields": fields}).encode()
    if system and _GEO not in result:
        result[_CRS] = system.encode()
    return result


class _Wkb(pa.ExtensionType):
    """Arrow keeps Parquet's Geometry and Geography types only if an extension has this name."""

    def __init__(self, storage: pa.DataType, about: bytes) -> None:
        self._about = about
        super().__init__(storage, "geoarrow.wkb")

    def __arrow_ext_serialize__(self) -> bytes:
        return self._about

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, about: bytes) -> Self:
        return cls(storage, about)


with suppress(pa.ArrowKeyError):  # GeoArrow's own is loaded.
    pa.register_extension_type(_Wkb(pa.binary(), b"{}"))


def _open(path: Path, unit: str = "ns") -> pq.ParquetFile:
    try:
        # With a buffer, a huge row group is read a page at a time. Arrow takes a relative name with a colon for a URI.
        return pq.ParquetFile(path.absolute(), buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit=unit)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{path} is not a whole Parquet file: {error}") from None


def _counts(column: pa.Array) -> Iterator[np.ndarray]:
    """The timestamps in a column, however nested, as whole numbers."""
    if pa.types.is_timestamp(column.type):
        yield column.drop_null().cast(pa.int64()).to_numpy()
    elif pa.types.is_nested(column.type):
        for child in column.flatten() if pa.types.is_struct(column.type) else [column.values]:
            yield from _counts(child)


def _int96_unit(path: Path, names: list[str]) -> tuple[str, bool]:
    """Nanoseconds in 64 bits span only the years 1677 to 2262. Returns a unit that fits, and whether digits go."""
    fits, fine = True, False
    with _open(path) as in_ns, _open(path, "us") as in_us:
        for ns, us in zip(*(file.iter_batches(BATCH_ROWS, columns=names) for file in (in_ns, in_us)), strict=True):
            for a, b in zip(*(chain.from_iterable(map(_counts, batch.columns)) for batch in (ns, us)), strict=True):
                fits = fits and bool((np.abs(b) < 2**63 // 1000).all())
                fine = fine or bool((a != b * 1000).any())
    # Parts of a folder then agree on microseconds, unless one needs more.
    return "ns" if fits and fine else "us", fine and not fits


class ParquetTable(Table):
    rows: int

    def __init__(self, path: Path, _: object = None) -> None:
        self.path = path
        self._unit = "ns"
        self.notes = []
        with _open(path) as file:
            leaves = [file.schema.column(i) for i in range(len(file.schema))]
        if old := [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]:
            self._unit, rounded = _int96_unit(path, old)
            self.notes = [
                "its INT96 dates span too many years to keep nanoseconds; they are cut to microseconds"
            ] * rounded
        with _open(path, self._unit) as file:
            about = file.metadata
            metadata = {key: value for key, value in (about.metadata or {}).items() if key != b"ARROW:schema"}
            self.schema = file.schema_arrow.with_metadata(metadata)
            self.rows = about.num_rows
            group = about.row_group(0) if about.num_row_groups else None
            width = (
                sum(group.column(i).num_values for i in range(len(leaves))) // max(group.num_rows, 1) if group else 1
            )
        self.names = self.schema.names
        self.crs = stated_crs(metadata)
        self._step = batch_rows(width)
        self.own_metadata = beyond_values(self.schema)
        self.extensions = opaque_extensions(self.schema)
        shapes = [f.name for f in self.schema if getattr(f.type, "extension_name", "").startswith("geoarrow")]
        self.own_axes = [name for name in (geometry_column(metadata), *shapes) if name in self.names][:1]

    def custom_markers(self, column: int) -> Markers | None:
        return stated_markers(self.schema, column)

    def metadata_with(self, others: Sequence[Table]) -> dict[bytes, bytes]:
        return merged_metadata([part.schema.metadata or {} for part in (self, *others)])

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        # Arrow reads a dot in a name as a path into a struct.
        distinct = len(set(self.names)) == len(self.names) and not any("." in name for name in self.names)
        names = [self.names[column] for column in columns]
        with _open(self.path, self._unit) as file:
            for batch in file.iter_batches(self._step, columns=list(dict.fromkeys(names)) if distinct else None):
                if len(batch):
                    yield without_views(batch.select(names if distinct else columns))


def write_parquet(path: Path, suffix: str, content: Content) -> None:
    rest = content.batches(typed=True)
    source = content.source
    first = next(rest)
    metadata = updated_metadata(source.metadata_with([]) if content.copied else {}, first.schema, source.crs)
    repetitive = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, first.schema.with_metadata(metadata), use_dictionary=repetitive) as writer:
        write_behind(writer.write_batch, chain([first], rest))


class IpcTable(Table):
    """An Arrow file or stream. It is read one stored batch at a time, so memory follows the writer's batches."""

    def __init__(self, path: Path, _: object = None) -> None:
        self.path = path
        with path.open("rb") as file:
            head = file.read(6)
        if head.startswith(b"FEA1"):
            raise ValueError(f"{path} is Feather of version 1, which is not read here; save it again with a newer tool")
        self.is_stream = head != b"ARROW1"
        with self._open() as reader:
            self.schema = reader.schema
            self.names = self.schema.names
        self.crs = stated_crs(metadata := self.schema.metadata or {})
        self.own_metadata = beyond_values(self.schema)
        self.extensions = opaque_extensions(self.schema)
        self.own_axes = [name for name in [geometry_column(metadata)] if name in self.names]

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with pa.OSFile(str(self.path)) as file:
                yield pa.ipc.open_stream(file) if self.is_stream else pa.ipc.open_file(file)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise ValueError(f"{self.path} is not a whole Arrow file: {error}") from None

    def custom_markers(self, column: int) -> Markers | None:
        return stated_markers(self.schema, column)

    def metadata_with(self, others: Sequence[Table]) -> dict[bytes, bytes]:
        return dict(self.schema.metadata or {})

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        with self._open() as reader:
            for stored in reader if self.is_stream else map(reader.get_batch, range(reader.num_record_batches)):
                batch = stored.select(list(columns))
                batch.validate(full=True)  # Arrow trusts the offsets in a file, and would read past a damaged one.
                batch = without_views(batch)
                step = batch_rows(batch.nbytes // (8 * len(batch) or 1))
                for start in range(0, len(batch), step):
                    yield batch.slice(start, step)


def _without_dictionaries(batch: pa.RecordBatch) -> pa.RecordBatch:
    columns = [cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells for cells in batch.columns]
    fields = [field.with_type(cells.type) for field, cells in zip(batch.schema, columns, strict=True)]
    return pa.record_batch(columns, schema=pa.schema(fields))


def write_ipc(path: Path, suffix: str, content: Content) -> None:
    """.arrows is a stream, and so is .arrow if the source was one."""
    source = content.source
    was_stream = isinstance(source, IpcTable) and source.is_stream
    stream = suffix == ".arrows" or (suffix == ".arrow" and was_stream)
    batches = content.batches(typed=True)
    if not stream and (
        was_stream or not isinstance(source, IpcTable)
    ):  # A file has one dictionary for all its batches.
        batches = map(_without_dictionaries, batches)
    first = next(batches)
    metadata = updated_metadata(source.metadata_with([]) if content.copied else {}, first.schema, source.crs)
    with (pa.ipc.new_stream if stream else pa.ipc.new_file)(str(path), first.schema.with_metadata(metadata)) as writer:
        for batch in chain([first], batches):
            writer.write_batch(batch)
