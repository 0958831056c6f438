"""The TOML config: what it may say, and loading it."""
