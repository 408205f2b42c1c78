"""The one description of the options. It imports nothing heavy, so that `fastpdessl --help` can read it."""
