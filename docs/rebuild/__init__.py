"""The manual's tables of results and its figures, made from the committed episodes: `python -m docs.rebuild`."""
