"""The field's other tree and graph planners, a file each, on the embedded search."""
