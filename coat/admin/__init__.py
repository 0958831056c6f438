"""What the commands do to the store, directly or through a running service."""
