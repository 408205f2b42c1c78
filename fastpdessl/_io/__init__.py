"""Point files, read and written in batches."""
