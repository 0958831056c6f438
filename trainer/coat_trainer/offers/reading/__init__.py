"""From a batch of a log's cells to typed, validated offers, as the config's columns and features say."""
