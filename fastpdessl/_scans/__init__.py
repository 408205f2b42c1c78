"""The shape of each point's surroundings in a scan, found tile by tile.

Positions are rounded to a lattice that is tied to the scan's own spacing, and sums are of whole numbers. So no
result depends on the order of the rows, on the threads, or on where a tile ends.
"""
