"""Formats that are not read here. Several look enough like a table of text to be misread as one."""

import re
from pathlib import Path

_SUFFIXES = {
    "ptx": "a PTX scan", "ptg": "a PTG scan", "pcd": "a PCD cloud", "e57": "an E57 scan", "obj": "an OBJ mesh",
    "off": "an OFF mesh", "stl": "an STL mesh", "vtk": "a VTK file", "vtp": "a VTK file", "dxf": "a DXF drawing",
    "shp": "a shapefile", "gpkg": "a GeoPackage", "json": "JSON",
    "kml": "KML", "gpx": "GPX", "xlsx": "an Excel workbook", "xls": "an Excel workbook", "ods": "a spreadsheet",
    "h5": "HDF5", "hdf5": "HDF5", "nc": "NetCDF", "mat": "a MATLAB file",
    "tif": "a TIFF raster", "tiff": "a TIFF raster", "mtx": "a Matrix Market file", "zlas": "zLAS",
}  # fmt: skip
_NUMBER = rb"[-+.0-9eE]++[ \t]*"
_STARTS = {
    rb"(#.*\n)*VERSION .*\nFIELDS ": "a PCD cloud",
    rb"\d+\s*\n\d+\s*\n((%s){3}\r?\n){4}((%s){4}\r?\n){4}" % (_NUMBER, _NUMBER): "a PTX scan",
    rb"ply\r?\nformat ": "a PLY file, but not named .ply",
    rb"(?i)ncols\s+\d+\s+nrows": "an Esri ASCII raster",
    rb"[CN]?OFF\s+\d+ \d+": "an OFF mesh",
    rb"# vtk DataFile": "a VTK file",
    rb"<\?xml": "XML",
    rb"%%MatrixMarket": "a Matrix Market file",
}


def refuse_foreign(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(4096)
    by_start = (name for start, name in _STARTS.items() if re.match(start, head))
    if name := _SUFFIXES.get(path.name.lower().removesuffix(".gz").rpartition(".")[2]) or next(by_start, None):
        raise ValueError(f"{path} is {name}, which is not read here; convert it to CSV, Parquet, LAS or PLY")
