"""The scalar program as source in each language."""
