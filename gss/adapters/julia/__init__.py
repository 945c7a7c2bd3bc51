"""Models that are written in Julia, and finding the Julia that runs them."""
