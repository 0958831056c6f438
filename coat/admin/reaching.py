"""Reaching the stored policies, directly or through a running service."""

import getpass
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from policy_store.errors import InputError, NotFoundError
from policy_store.values import value_key

if TYPE_CHECKING:
    from coat.admin.remote import RemoteAdmin
    from policy_store.policy import Policy
    from policy_store.store import Admin


@contextmanager
def open_admin(url: str | None) -> Iterator["Admin | RemoteAdmin"]:
    """The service at `url`, or else the store itself. A request built in the block from bad arguments is bad input."""
    from pydantic import ValidationError

    from coat.admin.remote import RemoteAdmin
    from policy_store.settings import StoreSettings
    from policy_store.store import Admin, Store

    try:
        if url is not None:
            with closing(RemoteAdmin(url, os.environ.get("COAT_TOKEN", "").strip())) as remote:
                yield remote
        else:
            with closing(Store(StoreSettings.from_environment())) as store:
                yield Admin(store, _user())
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc'])) or error.title}: {first['msg']}.") from None


def live_policies(url: str | None, product: str | None) -> list["Policy"]:
    """The live policy of each market, for one product or for all."""
    from policy_store.records import VersionChoice

    with open_admin(url) as admin:
        policies = [
            admin.policy(VersionChoice(market=each.market, product=each.product, version=each.live_version)).policy
            for each in admin.catalogue().markets
            if each.live_version and fits(each.product, product)
        ]
    if not policies:
        named = f' for product "{product}"' if product else ""
        raise NotFoundError(f"No policy is live{named}. `coat versions` lists what is stored.")
    return policies


def stored_policies(url: str | None, product: str | None, market: str | None, version: int | None) -> list["Policy"]:
    """That version of the market, or without one the live policies."""
    from policy_store.records import VersionChoice

    if version is None:
        return live_policies(url, product)
    if market is None:
        raise InputError("Each market numbers its own versions. Add --market to --version.")
    with open_admin(url) as admin:
        return [admin.policy(VersionChoice(market=market, product=product, version=version)).policy]


def fits(name: str, wanted: str | None) -> bool:
    return wanted is None or value_key(name) == value_key(wanted)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a user id that has no name.
        return f"uid {os.getuid()}"
