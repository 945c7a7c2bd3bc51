"""Racing a list of candidates under a deadline."""
