"""How each primitive of JAX becomes scalar operations."""
