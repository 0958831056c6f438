"""What changes several parts of the store at once."""
