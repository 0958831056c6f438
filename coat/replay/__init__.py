"""`coat demo` and `coat replay`: the closed loop, or a whole pilot, on a simulated airline whose demand is known."""
