"""Piecewise polynomials on a tree of patches: what every continuum scheme returns."""
