"""Training the products of a page together, for the most that a booking earns over all of them."""
