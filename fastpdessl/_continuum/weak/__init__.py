"""The default scheme: the weak form, on adaptive spectral elements."""
