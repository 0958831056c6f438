"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from policy_store.errors import InputError

_PATIENCE_SECONDS = 15


@contextmanager
def cluster_executor(scheduler: str) -> Iterator[Executor]:
    """Leaving the block withdraws whatever has not run."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. In COAT's folder, run `pip install '.[dask]'`.") from error
    try:
        client = Client(scheduler, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f'No Dask scheduler answers at "{scheduler}". Give the address that it printed, such as tcp://host:8786.'
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError as error:
            raise InputError(f"The Dask scheduler at {scheduler} has no workers. Start at least one.") from error
        yield client.get_executor(pure=False)
