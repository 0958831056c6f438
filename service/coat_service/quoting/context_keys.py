"""Matching the keys of a quote's context to a policy's column names, as a file's headers are matched."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from coat_store.errors import InputError
from coat_store.policy.features import MAX_NAME
from coat_store.text.values import header_key, value_key

# More than a booking engine sends, and a bound on the memory that made-up keys can take.
_MAX_REMEMBERED = 256


class ContextKeys:
    """The column names of a policy, and the other spellings of them that requests have used."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._plain = set(names)
        """Keys that need no renaming: the names themselves, and keys seen to match none of them."""
        self._renamed: dict[str, tuple[str, ...]] = {}
        self._by_key: dict[str, tuple[str, ...]] = {}
        for name in names:
            self._by_key[header_key(name)] = (*self._by_key.get(header_key(name), ()), name)

    def resolve(self, context: Mapping[str, Any]) -> Mapping[str, Any]:
        """The context with each value that the policy uses under the policy's own name for it.

        Raises:
            InputError: Two keys give one name different values, or a key could be either of two names.
        """
        if self._plain.issuperset(context):
            return context
        resolved: dict[str, Any] = {}
        sent_as: dict[str, str] = {}
        for key, value in context.items():
            name = key if key in self._plain else self._name(key)
            if name in resolved and value_key(value) != value_key(resolved[name]):
                raise InputError(
                    f'context: "{sent_as[name][:MAX_NAME]}" and "{key[:MAX_NAME]}" both mean "{name}", '
                    "and their values differ. Send one of them."
                )
            resolved[name], sent_as[name] = value, key
        return resolved

    def _name(self, key: str) -> str:
        """The name that a key spells, or the key itself if it spells none."""
        names = self._renamed.get(key) or self._by_key.get(header_key(key), ())
        if len(key) <= MAX_NAME and len(self._plain) + len(self._renamed) < _MAX_REMEMBERED:
            if names:
                self._renamed[key] = names
            else:
                self._plain.add(key)
        if len(names) > 1:
            raise InputError(f'context: "{key[:MAX_NAME]}" could be "{names[0]}" or "{names[1]}". Spell it exactly.')
        return names[0] if names else key


@lru_cache(maxsize=256)
def context_keys(names: tuple[str, ...]) -> ContextKeys:
    """The `ContextKeys` of these names. Markets with the same columns share one."""
    return ContextKeys(names)
