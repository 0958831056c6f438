"""The best table of rules for given cells, actions and rewards. Knows nothing of airlines."""
