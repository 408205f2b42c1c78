"""Compare two commits through asv. `sh scripts/benchmark` runs this."""
