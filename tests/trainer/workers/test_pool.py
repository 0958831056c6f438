import os
import socket

import pytest

from coat_store.errors import CoatError, InputError
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.workers.pool import start_workers


def square_or_crash(number, threads):
    if number == 2:
        os._exit(7)
    return number**2


@pytest.mark.parametrize(("count", "isolate"), [(2, False), (1, True)], ids=["two", "isolated"])
def test_a_crash_fails_only_its_own_job(count, isolate):
    with start_workers(count, isolate) as pool:
        results = {job: attempt.result for job, attempt in pool.run(square_or_crash, range(5))}
    assert "died (exit code 7)" in results.pop(2).reason
    assert results == {0: 0, 1: 1, 3: 9, 4: 16}


def test_a_worker_that_cannot_see_the_scratch_folder_says_so(tmp_path):
    with pytest.raises(CoatError, match="Give --scratch a folder that every worker sees"):
        Partition(files=[tmp_path / "absent" / "0.parquet"]).read()


def test_an_address_where_no_scheduler_answers_is_refused(monkeypatch):
    monkeypatch.setattr("coat_trainer.workers.pool._TIMEOUT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"), start_workers(None, scheduler=address):
            pass


class Vanishing:
    """Like a class defined in a notebook, which a worker does not have."""


def test_a_model_whose_class_the_worker_lacks_gets_a_cure(monkeypatch):
    with start_workers(2) as pool:
        load = pool.model_loader(Vanishing(), jobs=2)
    monkeypatch.delitem(globals(), "Vanishing")
    with pytest.raises(InputError, match=r"cannot load .* workers=1"):
        load()
