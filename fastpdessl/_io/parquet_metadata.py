"""The metadata that other tools keep in a Parquet file, brought up to date with its rows and columns."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from .._base.errors import warn
from .table import Markers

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


def crs(metadata: Metadata) -> str | None:
    if (name := geometry_column(metadata)) is None:
        return metadata[_CRS].decode(errors="replace") if _CRS in metadata else None
    # The default CRS is the one that GeoParquet specifies.
    found = _json(metadata, _GEO).get("columns", {}).get(name, {}).get("crs", "OGC:CRS84")
    return json.dumps(found, sort_keys=True) if isinstance(found, dict) else found


def private(metadata: Metadata) -> list[str]:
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


def extensions(schema: pa.Schema) -> dict[str, str]:
    return {field.name: name for field in schema if (name := _opaque_extension(field))}


def beyond_values(schema: pa.Schema) -> list[str]:
    """What a format without Arrow's metadata would lose, in words."""
    lost = [f"the metadata {key!r}" for key in private(schema.metadata or {})]
    for field in schema:
        if not _extension(field) and any(not key.startswith(b"PARQUET:") for key in field.metadata or {}):
            lost.append(f"the metadata of the column {field.name!r}")
    return lost


def markers(schema: pa.Schema, column: int) -> Markers | None:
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


def merged(parts: Sequence[Metadata]) -> Metadata:
    """The metadata for one file with the rows of all the parts."""
    whole = {key: value for part in reversed(parts) for key, value in part.items()}
    if any(geos := [_json(part, _GEO) for part in parts]):
        whole[_GEO] = json.dumps(_merged_geo(geos)).encode()
    if len(parts) > 1 and (pandas := _json(whole, _PANDAS)):  # A range of row numbers is one part's alone.
        pandas["index_columns"] = [index for index in pandas.get("index_columns", []) if isinstance(index, str)]
        whole[_PANDAS] = json.dumps(pandas).encode()
    for key in private(whole):
        if len({part.get(key.encode()) for part in parts} - {None}) > 1:
            warn(f"the parts differ in their metadata {key!r}; one file can keep only the first")
    return whole


def updated(metadata: Metadata, schema: pa.Schema, system: str | None) -> Metadata:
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
