"""Suites, episodes, workers, the result store and the command line. The modules in here are internal."""
