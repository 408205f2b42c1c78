"""The rows of a ``law``, the (rows, links) array that says how each link answers a change in its difference g.

Its flux is CONDUCTANCE g. Its stiffness is STIFFNESS I + RADIAL g g^T, where only links with several components
have the last row. Kernels compile these numbers in, so clear Numba's cache if you change them.
"""

CONDUCTANCE, STIFFNESS, RADIAL = range(3)
