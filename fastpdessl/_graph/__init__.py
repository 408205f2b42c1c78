"""The discrete model: neighbour graphs, the graph energy and its minimisers."""
