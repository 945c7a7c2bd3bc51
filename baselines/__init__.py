"""The planners that GSS is compared with. Suites name them; the modules in here are internal."""
