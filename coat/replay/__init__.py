"""`coat replay`: a whole pilot on a simulated airline."""
