import os
from functools import partial
from multiprocessing.connection import Connection

import pytest

from coat_store.errors import CoatError
from coat_trainer.workers.process_pool import ProcessPool


class DiesWhenUnpickled:
    def __call__(self):
        raise AssertionError("A worker cannot have loaded this job.")

    def __reduce__(self):
        return os._exit, (7,)


def die_while_sending_the_result():
    def send_half(connection, message):
        announced = (2 * len(message)).to_bytes(4, "big")
        os.write(connection.fileno(), announced + bytes(message))
        os._exit(7)

    Connection._send_bytes = send_half


@pytest.mark.parametrize("job", [DiesWhenUnpickled(), die_while_sending_the_result], ids=["loading", "sending"])
def test_a_death_in_transfer_fails_only_its_own_job(job):
    pool = ProcessPool(1)
    try:
        crashed, following = pool.submit(job), pool.submit(partial(pow, 3, 2))
        with pytest.raises(CoatError, match=r"died \(exit code 7\)"):
            crashed.result(timeout=60)
        assert following.result(timeout=60) == 9
    finally:
        pool.close()
