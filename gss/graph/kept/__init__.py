"""One set of nodes that serves every depth, kept and refined through an episode."""
