"""The log's one writer: it moves staged rows in, keeps the totals, and deletes old quotes."""
