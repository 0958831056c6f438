"""The copy of the live policies in Redis, and the channel that announces changes. SQL stays the truth."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import cast

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.client import Pipeline
from redis.retry import Retry

from policy_store.errors import InputError, UnavailableError
from policy_store.live import LivePolicies, LiveState, Pointer, Stamp, copy_documents, if_intact, read_state, stand_ins

# The 1 is the version of this layout.
STATE = "coat:1:state"
"""A `LiveState` as JSON."""
COUNT = "coat:1:count"
"""How many documents there should be."""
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
                encoding_errors="replace",
                socket_timeout=_TIMEOUT_SECONDS,
                socket_connect_timeout=_TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 1),
            )
        except ValueError:
            raise InputError("COAT_REDIS_URL is not a Redis URL. Use redis://HOST:PORT/0.") from None

    def update(self, live: LivePolicies) -> None:
        """Announce a change, and copy it. Listeners read SQL, so they need not wait for the copying."""
        with _reaching_redis():
            self._redis.publish(CHANNEL, "")
        self.repair(live)

    def repair(self, live: LivePolicies) -> None:
        """Make the copy equal to SQL, whatever it held."""

        def write(pipeline: Pipeline) -> None:
            # SQL is read under the watch: if another writer gets in first this starts again, so old never replaces new.
            held = set(cast(list[str], pipeline.hkeys(DOCUMENTS)))
            state, needed = copy_documents(live, live.state(), held, partial(self._redis.hset, DOCUMENTS))
            pipeline.multi()
            if unused := held - needed:
                pipeline.hdel(DOCUMENTS, *unused)
            pipeline.mset({STATE: state.model_dump_json(), COUNT: len(needed)})

        with _reaching_redis():
            self._redis.transaction(write, STATE)

    def keeps_up_with(self, stamp: Stamp | None) -> bool:
        """False if the copy was flushed, is stale, or has lost documents."""
        with _reaching_redis(), self._redis.pipeline() as pipeline:
            pipeline.mget(STATE, COUNT)
            pipeline.hlen(DOCUMENTS)
            (text, expected), count = pipeline.execute()
        state = read_state(text)
        return bool(state and stamp and state.stamp.keeps_up_with(stamp)) and expected == str(count)

    def state(self) -> LiveState | None:
        with _reaching_redis():
            return read_state(self._redis.get(STATE))

    def document(self, pointer: Pointer) -> str | None:
        """Removes a corrupt one, so that the next repair replaces it."""
        with _reaching_redis():
            document = if_intact(cast(str | None, self._redis.hget(DOCUMENTS, pointer.content_hash)), pointer)
            if document is None:
                self._redis.hdel(DOCUMENTS, pointer.content_hash)
        return document

    def earlier(self, pointer: Pointer) -> list[Pointer]:
        return stand_ins(self.state(), pointer)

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
