"""Opens a local or remote connection to the store, and reads policies through it."""

import getpass
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, cast

from coat_store.errors import InputError, NotFoundError
from coat_store.text.values import meant_key, value_key

if TYPE_CHECKING:
    from coat_store.admin import Admin
    from coat_store.policy.policy import Policy

_CATCH_UP_SECONDS = 30
"""The longest that a command spends on a backlog of the rollup. What is left is reported."""


@contextmanager
def open_admin(url: str | None, *, catch_up: bool = False) -> Iterator["Admin"]:
    """The admin operations, run in the service at `url`, or on the store itself if `url` is None.

    Pass `catch_up` before reading totals: without `url` it runs the rollup first, since no service may be running it.

    A pydantic `ValidationError` in the block is raised as `InputError`, because request documents are built there from
    the user's arguments.
    """
    from pydantic import ValidationError

    from coat_service.table_scaler import scale_lazily
    from coat_store.admin import Admin
    from coat_store.store import Store, StoreSettings
    from coat_store.workflows.rollup.backlog import roll_up

    try:
        if url is not None:
            from coat.admin.remote_admin import RemoteAdmin

            with closing(RemoteAdmin(url, os.environ.get("COAT_TOKEN", "").strip())) as remote:
                yield cast(Admin, remote)
        else:
            with closing(Store(StoreSettings.from_environment())) as store:
                if catch_up:
                    roll_up(store.database, seconds=_CATCH_UP_SECONDS)
                yield Admin(store, _user(), scale_lazily)
    except ValidationError as error:
        first = error.errors()[0]
        field, problem = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise InputError(f"{field}: {problem}." if field else f"{problem}.") from None


def stored_policies(
    url: str | None, product: str | None, market: str | None = None, version: int | None = None
) -> list["Policy"]:
    """The given version of the market's policy or, with no `version`, every live policy of one product or of all."""
    from coat_store.versions.records import VersionChoice

    if version is not None and market is None:
        raise InputError("Each market numbers its own versions. Add --market to --version.")
    with open_admin(url) as admin:
        if version is not None:
            return [admin.policy(VersionChoice(market=market, product=product, version=version)).policy]
        live = [
            VersionChoice(market=each.market, product=each.product, version=each.live_version)
            for each in admin.catalogue().markets
            if each.live_version and matches_name(each.product, product)
        ]
        if not live:
            named = f' for product "{product}"' if product else ""
            raise NotFoundError(f"No policy is live{named}. `coat versions` lists what is stored.")
        return [admin.policy(choice).policy for choice in live]


def policies_to_refine(
    url: str | None, product: str | None, warn: Callable[[Iterable[str]], None]
) -> tuple["Policy", ...]:
    """Every live policy, since other products may share the page. `warn` is told if `product` has none yet.

    Raises:
        NotFoundError: The product looks like a misspelling, or the local store is empty, as it is in a wrong folder.
    """
    with open_admin(url) as admin:
        markets = admin.catalogue().markets
    live = {value_key(each.product): each.product for each in markets if each.live_version}
    if not (markets or url):
        return tuple(stored_policies(url, product))
    if product is None or value_key(product) in live:
        return tuple(stored_policies(url, None)) if live else ()
    is_new = not any(matches_name(each.product, product) for each in markets)
    if is_new and (alike := meant_key(value_key(product), live)):
        raise NotFoundError(
            f'The store has no product "{product}"; did you mean "{live[alike]}"? Correct product in the config. '
            "If it is a new product, train and publish its first run without --refine-live."
        )
    others = ", ".join(f'"{name}"' for name in live.values()) or "none"
    warning = (
        f'No policy is live for product "{product}", so its tables are judged against the logged prices. '
        f"Products that are live: {others}. If this is not its first run, check --url and product in the config."
    )
    warn([warning])
    return tuple(stored_policies(url, None)) if live else ()


def matches_name(name: str, wanted: str | None) -> bool:
    """Whether a product or market name passes a filter, once both are normalised. None passes every name."""
    return wanted is None or value_key(name) == value_key(wanted)


def _user() -> str:
    """The operating system's name for the user, which the audit records for local changes."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a user id that has no name.
        return f"uid {os.getuid()}"
