"""Keyed hashes of a booking engine's own ids, which the log stores in their place."""

import unicodedata
from functools import lru_cache
from hashlib import blake2b, sha256

from coat_store.text.values import MISSING_MARKERS, exact_key, value_key

_NO_ID = frozenset({"", "undefined", *MISSING_MARKERS})
"""What engines send where they have no id. Taken for ids, these would join all such shoppers into one."""
_MAX_CACHED_MARKETS = 2**14


def unit_key(unit: str | int) -> bytes | None:
    """The form in which a unit's id is hashed, or None if it is blank. Case, width and spaces do not count.

    Taking two units for one only makes a larger cluster, while taking one for two would show it two tables.
    """
    text = "".join(unicodedata.normalize("NFKC", str(unit)).casefold().split())
    return None if text in _NO_ID else text.encode()


def unit_in_market(market: str, key: bytes) -> bytes:
    """The `unit_key` under the catch-all, for its arm and its hash alike.

    Markets with their own tables draw a unit's arms independently, and so do those that share one. Otherwise a unit
    that names no route, such as a departure date, would give the whole network one arm a day.
    """
    return b"%b\0%b" % (value_key(market).encode(), key)


class IdHasher:
    """Keyed BLAKE2b (RFC 7693) to a signed 64-bit integer, which fits SQL's BIGINT.

    The hashes are stored, so any change to how they are made would split the offers of bookings under way.
    """

    def __init__(self, secret: str) -> None:
        self._key = sha256(secret.encode(errors="surrogateescape")).digest()

    def booking(self, product: str, market: str, booking: str | int, unit: bytes | None = None) -> int | None:
        """The hash of a booking's id in a market, or None if the id is blank. 42 and "42" are one id.

        In an experiment, give the quote's `unit_key` too. Otherwise the flights that one shopper compares would make
        one offer whenever they share an arm, and the largest arm would seem to earn the most per offer.
        """
        digest = self._digest("booking", product, market, booking, b"\0" + unit if unit else b"")
        return None if digest is None else int.from_bytes(digest, signed=True)

    def shopper(self, market: str, booking: str | int) -> int | None:
        """The hash of a booking's id in any unit, or None if it is blank. It shows a shopper who is quoted in two arms.

        The two legs of a round trip are in two markets, and are no choice between arms.
        """
        digest = self._digest("shopper", "", market, booking)
        return None if digest is None else int.from_bytes(digest, signed=True)

    def page(self, market: str, currency: str, booking: str | int) -> int | None:
        """The hash of a booking's id for all the products that are sold in one currency, or None if it is blank."""
        digest = self._digest("page", currency, value_key(market), booking)
        return None if digest is None else int.from_bytes(digest, signed=True)

    def page_of_unit(self, market: str, currency: str, unit: bytes, periods: bytes) -> int:
        """The same for all of a unit's bookings, for as long as the products' experiments are in these `periods`."""
        hashed = _keyed_prefix(self._key, "page of unit", currency, value_key(market)).copy()
        hashed.update(b"%b\0%b" % (periods, unit))
        return int.from_bytes(hashed.digest(), signed=True)

    def group(self, product: str, group: object) -> str | None:
        """The hash of a group's id as text, or None if the id is blank. A group may span markets."""
        digest = self._digest("group", product, "", group)
        return None if digest is None else f"g{digest.hex()}"  # The letter keeps it from being read as a number.

    def unit(self, product: str, key: bytes) -> int:
        """The hash of a `unit_key`."""
        hashed = _keyed_prefix(self._key, "unit", product, "").copy()
        hashed.update(key)
        return int.from_bytes(hashed.digest(), signed=True)

    def _digest(self, kind: str, product: str, market: str, value: object, suffix: bytes = b"") -> bytes | None:
        text = str(value).strip()
        if text.lower() in _NO_ID:
            return None
        hashed = _keyed_prefix(self._key, kind, product, market).copy()
        hashed.update(text.encode() + suffix)
        return hashed.digest()


@lru_cache(maxsize=_MAX_CACHED_MARKETS)
def _keyed_prefix(key: bytes, kind: str, product: str, market: str) -> blake2b:
    """The hash's state before an id of that kind is added. No name holds a NUL, so the parts cannot run together."""
    return blake2b(f"{kind}\0{exact_key(product)}\0{exact_key(market)}\0".encode(), key=key, digest_size=8)
