"""The statistics of experiments, as pure functions: no SQL and no I/O."""
