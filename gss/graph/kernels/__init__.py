"""The hot loops of the graph, in C and in plain JAX."""
