"""`gss-bench replay`: choosing episodes, and showing them step by step."""
