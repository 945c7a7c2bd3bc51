"""Keeping a planner to its budget: the clock, and what its compiled programs cost."""
