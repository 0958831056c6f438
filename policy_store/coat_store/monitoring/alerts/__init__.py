"""The checks that raise alerts. Each but those of `events` is a pure function of a market's `History`."""
