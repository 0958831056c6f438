"""A cache of the live policies in Redis, and the pub/sub channel that announces changes. SQL is the source of truth."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, cast
from urllib.parse import urlsplit

from redis import Redis
from redis.backoff import NoBackoff
from redis.client import Pipeline, PubSub
from redis.exceptions import MovedError, NoPermissionError, ResponseError
from redis.retry import Retry

from coat_store.errors import CoatError, InputError, UnavailableError
from coat_store.live.state import LivePolicies, LiveState, Stamp, copy_documents, read_state, recorded_fallbacks
from coat_store.versions.queries import PeriodPointer, Pointer, verified_document

log = logging.getLogger(__name__)


class RedisKeys(NamedTuple):
    """The names of the copy's keys."""

    state: str
    """A `LiveState` as JSON."""
    document_count: str
    """How many documents there should be."""
    documents: str
    """A hash from content_hash to the document of a policy or a period."""


CHANNEL = "coat:1:changes"

_TIMEOUT_SECONDS = 1
"""Short, because Redis is optional: a slow one is treated as down, and does not hold up a change."""
_CLIENT_OPTIONS: dict[str, Any] = {
    "decode_responses": True,
    "encoding_errors": "replace",
    "socket_timeout": _TIMEOUT_SECONDS,
    "socket_connect_timeout": _TIMEOUT_SECONDS,
    "retry": Retry(NoBackoff(), 1),
}


class RedisCopy:
    """The `LiveSource` that reads Redis, with the methods that refresh it. Failures raise `UnavailableError`."""

    def __init__(self, url: str, origin: str) -> None:
        # The 2 is the format of the state. Each database has its own keys, and the braces are a hash tag, which puts
        # them in one slot of a cluster.
        self.keys = RedisKeys(*(f"coat:2:{{{origin}}}:{name}" for name in ("state", "count", "documents")))
        try:
            self._redis = Redis.from_url(url, **_CLIENT_OPTIONS)
            # The URL's options are first used to make a connection object, which this does without any I/O.
            pool = self._redis.connection_pool
            pool.connection_class(**pool.connection_kwargs)
        except Exception:
            raise InputError(
                "COAT_REDIS_URL is not a Redis URL, or has an option that is not known. "
                "Use redis://HOST:PORT/0, or rediss://HOST:PORT/0 for TLS."
            ) from None
        self._url = url
        self._holder: Redis | None = None
        self._nodes: dict[str, Redis] = {}
        self._subscription: PubSub | None = None

    def update(self, live: LivePolicies) -> None:
        """Announce a change, then refresh the copy. Subscribers read SQL, so they need not wait for the refresh."""
        # Where announcing is not allowed, services find the change when they next poll.
        with _translate_errors(), suppress(ResponseError):
            self._redis.publish(CHANNEL, "")
        self.repair(live)

    def repair(self, live: LivePolicies) -> None:
        """Rewrite the copy to match SQL, whatever it held."""
        with self._located() as redis:

            def write(pipeline: Pipeline) -> None:
                # SQL is read under WATCH: if another writer commits first this is retried, so old never replaces new.
                held = set(cast(list[str], pipeline.hkeys(self.keys.documents)))
                state, needed = copy_documents(live, live.state(), held, partial(redis.hset, self.keys.documents))
                pipeline.multi()
                if unused := held - needed:
                    pipeline.hdel(self.keys.documents, *unused)
                pipeline.mset({self.keys.state: state.model_dump_json(), self.keys.document_count: len(needed)})

            redis.transaction(write, self.keys.state)

    def is_up_to_date(self, stamp: Stamp | None) -> bool:
        """Whether the copy is up to date with `stamp`. False if it was flushed, is stale, or has lost documents."""
        with self._located() as redis, redis.pipeline() as pipeline:
            pipeline.mget(self.keys.state, self.keys.document_count)
            pipeline.hlen(self.keys.documents)
            (text, expected), count = pipeline.execute()
        state = read_state(text)
        return bool(state and stamp and state.stamp.is_up_to_date(stamp)) and expected == str(count)

    def state(self) -> LiveState | None:
        with self._located() as redis:
            return read_state(redis.get(self.keys.state))

    def document(self, pointer: Pointer | PeriodPointer) -> str | None:
        """The document's JSON, or None. A corrupt document is evicted, so that the next repair replaces it."""
        with self._located() as redis:
            name = pointer.content_hash
            text = redis.hget(self.keys.documents, name)
            document = verified_document(cast(str | None, text), name)
            if document is None:
                redis.hdel(self.keys.documents, name)
        return document

    def fallbacks(self, pointer: Pointer) -> list[Pointer]:
        return recorded_fallbacks(self.state(), pointer)

    def await_announcement(self, seconds: float) -> bool:
        """Wait at most that long for a change to be announced, and return whether one was. For one thread only.

        The reply to subscribing counts as one, because changes may have been missed before it.
        """
        with _translate_errors():
            try:
                if self._subscription is None:
                    self._subscription = self._redis.pubsub()
                    self._subscription.subscribe(CHANNEL)
                return self._subscription.get_message(timeout=seconds) is not None
            except NoPermissionError:
                # The subscription is kept, and stays silent, so this is logged once for each connection.
                log.warning("The Redis user may not subscribe to %s, so changes arrive at the next poll.", CHANNEL)
                return False
            except Exception:
                self._unsubscribe()
                raise

    def close(self) -> None:
        self._unsubscribe()
        for redis in (self._redis, *self._nodes.values()):
            redis.close()

    def _unsubscribe(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription:
            subscription.close()

    @contextmanager
    def _located(self) -> Iterator[Redis]:
        """The server that holds the copy. After a failure it is looked up again, as slots move."""
        try:
            with _translate_errors():
                self._holder = holder = self._holder or self._locate()
                yield holder
        except UnavailableError:
            self._holder = None
            raise

    def _locate(self) -> Redis:
        """Find the copy from the reply to a read, which needs no rights beyond those to the keys.

        A cluster redirects to the node that has the slot. With only one slot in use, a plain client of that node does
        all that a cluster client would.
        """
        try:
            self._redis.get(self.keys.document_count)
        except MovedError as moved:
            return self._node(moved.host, moved.port)
        return self._redis

    def _node(self, host: str, port: int) -> Redis:
        """A client of another node of the cluster, made on first use."""
        url = _with_address(self._url, host, port)
        if url not in self._nodes:
            self._nodes[url] = Redis.from_url(url, **_CLIENT_OPTIONS)
        return self._nodes[url]


def _with_address(url: str, host: str, port: int) -> str:
    """The URL with another host and port, and the same credentials and options. An empty host keeps the URL's."""
    parts = urlsplit(url)
    credentials, at, _ = parts.netloc.rpartition("@")
    host = host or parts.hostname or ""
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    return parts._replace(netloc=credentials + at + address).geturl()


@contextmanager
def _translate_errors() -> Iterator[None]:
    """Raise any failure of Redis as `UnavailableError`. Its client raises more than `RedisError`."""
    try:
        yield
    except CoatError:
        raise
    except Exception as error:
        cause = str(error).rstrip(".")
        raise UnavailableError(f"Redis cannot be used: {cause}. Check it, and COAT_REDIS_URL.") from error
