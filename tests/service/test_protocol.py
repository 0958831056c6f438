import asyncio
from unittest.mock import Mock, call

from service.protocol import PairedWrites


def test_writes_go_in_pairs_and_none_is_left_behind():
    transport = Mock(is_closing=lambda: False)

    async def write():
        paired = PairedWrites(transport)
        for data in (b"head", b"body", b"alone"):
            paired.write(data)
        await asyncio.sleep(0)
        paired.write(b"last")
        paired.close()

    asyncio.run(write())
    assert transport.mock_calls == [call.write(b"headbody"), call.write(b"alone"), call.write(b"last"), call.close()]
