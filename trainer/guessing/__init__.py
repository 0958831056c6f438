"""A first config, guessed from the log."""
