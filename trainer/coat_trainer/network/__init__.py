"""What a network's markets do together: one demand model is fitted to them, and one test judges their tables."""
