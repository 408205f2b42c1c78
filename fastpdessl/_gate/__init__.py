"""The gate: what users pass becomes clean arrays, or an error that names the cause."""
