"""GSS in many passes: `planner` runs them, `refine` adapts the proposal, `layers` builds and backs up the graph."""
