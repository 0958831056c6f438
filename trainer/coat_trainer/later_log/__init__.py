"""`coat evaluate`: off-policy evaluation of finished policies on a later offer log."""
