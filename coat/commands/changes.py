"""The commands that publish policies and change what is live."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coat.admin.reaching import open_admin
from coat.commands.options import AsJson, Market, Product, Reason, Url
from coat.commands.output import answer
from policy_store.errors import InputError

if TYPE_CHECKING:
    from coat.admin.release import Released
    from policy_store.records import Move

Force = Annotated[bool, typer.Option("--force", help="Promote against the recommendation. Needs --reason.")]
ExpectLive = Annotated[int | None, typer.Option(help="Refuse unless this version is live now; 0 for none.")]

_PROMOTION_IN_WORDS = {
    "not_asked": "",
    "promoted": ", now live",
    "already_live": ", already live",
    "not_recommended": ", not promoted: its evidence recommends keeping today's prices (--force --reason overrides)",
}


def publish(
    run: Annotated[Path, typer.Argument(help="A folder written by coat train.")],
    promote: Annotated[bool, typer.Option("--promote", help="Also make the recommended ones live, together.")] = False,
    force: Force = False,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Store a run's policies as new versions.

    Example: coat publish runs/week-12 --promote
    """
    from coat.admin.release import release
    from trainer.runs.folder import read_run

    if force and not promote:
        raise InputError("--force applies only to promotion. Add --promote, or leave it out.")
    _check_force(force, reason)
    policies = read_run(run).policies
    if not policies:
        raise InputError(f"{run} holds no policy. Its summary.json says why each market has none.")
    with open_admin(url) as admin:
        done = release(admin, policies, promote=promote, force=force, reason=reason)
    answer(done, "\n".join(map(_released_in_words, done.policies)), as_json)


def promote(
    market: Market,
    version: Annotated[int | None, typer.Option(help="By default the newest.")] = None,
    product: Product = None,
    expect_live: ExpectLive = None,
    force: Force = False,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Make a version of a market's policy live.

    Example: coat promote JFK-LAX --version 3
    """
    from policy_store.records import Promotion

    _check_force(force, reason)
    with open_admin(url) as admin:
        promotion = Promotion(
            market=market, product=product, version=version, expect_live=expect_live, force=force, reason=reason
        )
        [move] = admin.promote([promotion])
    answer(move, _move_in_words(move), as_json)


def rollback(
    market: Annotated[str | None, typer.Argument(help="The market's name, unless --run is given.")] = None,
    run: Annotated[Path | None, typer.Option(help="Roll back every market that this run changed, together.")] = None,
    product: Product = None,
    expect_live: ExpectLive = None,
    or_retire: Annotated[
        bool, typer.Option("--or-retire", help="If nothing was live before, go back to that.")
    ] = False,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Go back to the version that was live before. Again goes further back.

    Example: coat rollback JFK-LAX --reason "Conversion fell"
    """
    from policy_store.records import Rollback

    if run is not None and (market, product, expect_live) == (None, None, None):
        _roll_back_run(run, reason, url, as_json)
        return
    if run is not None or market is None:
        raise InputError("Give either a market, or --run without --product and --expect-live.")
    with open_admin(url) as admin:
        request = Rollback(market=market, product=product, expect_live=expect_live, or_retire=or_retire, reason=reason)
        [move] = admin.rollback([request])
    answer(move, _move_in_words(move), as_json)


def retire(
    market: Market,
    product: Product = None,
    expect_live: ExpectLive = None,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Leave a market with no live version, so that the catch-all answers for it. A rollback undoes this.

    Example: coat retire JFK-LAX --reason "Route closed"
    """
    from policy_store.records import MarketChange

    with open_admin(url) as admin:
        move = admin.retire(MarketChange(market=market, product=product, expect_live=expect_live, reason=reason))
    answer(move, _move_in_words(move), as_json)


def _roll_back_run(run: Path, reason: str | None, url: str | None, as_json: bool) -> None:
    from coat.admin.release import withdraw
    from policy_store.records import Moves
    from trainer.runs.folder import read_run

    policies = read_run(run).policies
    with open_admin(url) as admin:
        moves = withdraw(admin, policies, reason)
    answer(Moves(moves=moves), "\n".join(map(_move_in_words, moves)), as_json)


def _check_force(force: bool, reason: str | None) -> None:
    if force and not (reason or "").strip():
        raise InputError('--force needs a reason for the audit. Add --reason "...".')


def _released_in_words(released: "Released") -> str:
    stored = "published" if released.new else "was already published"
    promotion = _PROMOTION_IN_WORDS[released.promotion]
    return f"{released.market} ({released.product}): version {released.version} {stored}{promotion}."


def _move_in_words(move: "Move") -> str:
    subject = f"{move.market} ({move.product}): {f'version {move.version}' if move.version else 'no version'}"
    if move.version == move.previous_version:
        return f"{subject} was already live." if move.version else f"{subject} was live."
    replaced = f", in place of version {move.previous_version}" if move.previous_version else ""
    return f"{subject} is now live{replaced}."
