"""Finding the rows of a log that are no offers: credits, placeholders, gifts and bursts."""
