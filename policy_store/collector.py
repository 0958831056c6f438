"""Python's garbage collector, as COAT's own processes want it. A program that imports `coat` keeps its own settings."""

import atexit
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def collect_seldom() -> None:
    """By default it walks the libraries again and again as they load, and at exit, which slows every command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
