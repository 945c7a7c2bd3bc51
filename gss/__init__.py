"""Domains and Graph Sparse Sampling in JAX. The names in `__all__` are the public interface."""

from gss import domains
from gss.domain import Domain
from gss.errors import InputError
from gss.spaces import Box, Finite

__all__ = ["Box", "Domain", "Finite", "InputError", "domains"]
