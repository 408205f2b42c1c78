"""Points that are visited a block at a time, so that one pipeline serves arrays, files and Dask."""
