"""Density estimates: binning, the KDE, the spline KDE and the choice of bandwidth."""
