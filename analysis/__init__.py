"""Statistics, figures, tables and the report, from result tables alone."""
