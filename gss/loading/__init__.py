"""Finding and importing users' files."""
