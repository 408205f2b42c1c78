"""The continuum models: spectral elements, collocation and the non-local energy."""
