"""`coat demo`."""
