"""What the graph and continuum models share: damped Newton, sparse LU and multigrid CG."""
