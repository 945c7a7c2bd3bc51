"""The measurements behind the manual's tables that are not episodes of a suite: `python -m docs.measure`."""
