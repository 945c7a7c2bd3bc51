"""From a jaxpr to one scalar program, which is printed as C, Numba and Julia."""
