"""GSS as the harness runs it."""
