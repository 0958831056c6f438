import asyncio
import socket
import subprocess
import sys
from decimal import Decimal

import pytest

from coat import AsyncClient, Booking, Client, InputError, RefusedError
from policy_store.errors import UnavailableError
from tests.policies import make_policy
from tests.servers import ADMIN_TOKEN, Service

LATE = Booking("JFK-LAX", {"days_to_departure": 5, "fare_class": "Y"}, fare=Decimal("249.10"))


@pytest.fixture(scope="module")
def url():
    with Service({"COAT_QUOTE_AUTH": "token"}) as service:
        service.make_live(make_policy())
        yield service.url


@pytest.fixture
def silent_url():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


def test_quotes_have_exact_money_and_refusals_have_codes(url):
    with Client(url, ADMIN_TOKEN, timeout=20) as client:
        quote, refusal = client.quotes([LATE, Booking("nowhere")])
        client.outcome(quote.quote_id, accepted=True)
        assert (quote.price, client.quote(LATE).rule, refusal.code) == (Decimal("389.10"), 1, "no_policy")
        with pytest.raises(InputError, match="JSON"):
            client.quote(Booking("JFK-LAX", {"traveller": object()}))
    with Client(url, timeout=20) as client, pytest.raises(RefusedError, match="no token"):
        client.quote(LATE)


def test_a_silent_service_times_out_into_the_fallback(silent_url, caplog):
    with Client(silent_url, timeout=0.05) as client:
        assert client.quote(LATE, fallback=None) is None
        assert "ReadTimeout" in caplog.text or "ConnectTimeout" in caplog.text
        with pytest.raises(UnavailableError):
            client.quote(LATE)


def test_the_async_client_does_the_same(url, silent_url):
    async def ask():
        async with AsyncClient(url, ADMIN_TOKEN, timeout=20) as client, AsyncClient(silent_url, timeout=0.05) as silent:
            quote, (refusal,) = await client.quote(LATE), await client.quotes([Booking("nowhere")])
            await client.outcome(quote.quote_id, accepted=False)
            return quote.price, refusal.code, await silent.quote(LATE, fallback="list price")

    assert asyncio.run(ask()) == (Decimal("389.10"), "no_policy", "list price")


def test_the_client_loads_neither_the_trainer_nor_the_server():
    script = "import sys, coat; coat.Client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"trainer", "service", "fastapi", "sqlalchemy", "numpy"} & set(loaded)
