"""Domains made from simulators that people already have. There is a file for each outside library."""
