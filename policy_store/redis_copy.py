"""The copy of the live policies in Redis, and the channel that announces changes. SQL stays the truth."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.client import Pipeline
from redis.retry import Retry

from policy_store.errors import InputError, UnavailableError
from policy_store.live import LivePolicies

# The 1 is the version of this layout.
REVISION = "coat:1:revision"
POINTERS = "coat:1:pointers"
"""A JSON list of objects with product, market, version and content_hash."""
DOCUMENTS = "coat:1:documents"
"""A hash from content_hash to the policy document."""
CHANNEL = "coat:1:changes"

_TIMEOUT_SECONDS = 1


class RedisCopy:
    def __init__(self, url: str) -> None:
        try:
            self._redis = Redis.from_url(
                url,
                decode_responses=True,
                socket_timeout=_TIMEOUT_SECONDS,
                socket_connect_timeout=_TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 1),
            )
        except ValueError:
            raise InputError("COAT_REDIS_URL is not a Redis URL. Use redis://HOST:PORT/0.") from None

    def update(self, live: LivePolicies) -> None:
        """Make the copy equal to SQL, whatever it held, and announce that."""

        def write(pipeline: Pipeline) -> None:
            # SQL is read under the watch: if another writer gets in first this starts again, so old never replaces new.
            revision, pointers = live.revision(), live.pointers()
            held = set(cast(list[str], pipeline.hkeys(DOCUMENTS)))
            pipeline.multi()
            for pointer in pointers:
                if pointer.content_hash not in held:
                    pipeline.hset(DOCUMENTS, pointer.content_hash, live.document(pointer))
            if unused := held - {pointer.content_hash for pointer in pointers}:
                pipeline.hdel(DOCUMENTS, *unused)
            pipeline.set(POINTERS, json.dumps([pointer._asdict() for pointer in pointers]))
            pipeline.set(REVISION, revision)
            pipeline.publish(CHANNEL, revision)

        with _reaching_redis():
            self._redis.transaction(write, REVISION, DOCUMENTS)

    def listen(self, seconds: float) -> Iterator[bool]:
        """Yields True when a change is announced, and False after so many seconds without one."""
        with _reaching_redis(), self._redis.pubsub() as subscription:
            subscription.subscribe(CHANNEL)
            while True:
                # The reply to subscribing counts too: changes may have been missed before it.
                yield subscription.get_message(timeout=seconds) is not None

    def close(self) -> None:
        self._redis.close()


@contextmanager
def _reaching_redis() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        cause = str(error).rstrip(".")
        raise UnavailableError(f"Redis cannot be used: {cause}. Check it, and COAT_REDIS_URL.") from error
