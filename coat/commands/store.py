"""The commands that read and change the store, directly or through a running service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coat.stored import fits, open_admin
from policy_store.errors import InputError, NotFoundError

if TYPE_CHECKING:
    from policy_store.records import MarketVersions, Move

Market = Annotated[str, typer.Argument(help="The market's name.")]
Product = Annotated[str | None, typer.Option(help="Needed only where the market has several products.")]
Force = Annotated[bool, typer.Option("--force", help="Promote against the recommendation. Needs --reason.")]
Reason = Annotated[str | None, typer.Option(help="Why, for the audit.")]
ExpectLive = Annotated[int | None, typer.Option(help="Refuse unless this version is live now; 0 for none.")]
Url = Annotated[str | None, typer.Option(help="Go through this running service, with the token in COAT_TOKEN.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]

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
    from coat.release import release
    from trainer.runs.folder import read_run

    if force and not promote:
        raise InputError("--force applies only to promotion. Add --promote, or leave it out.")
    _check_force(force, reason)
    policies = read_run(run).policies
    if not policies:
        raise InputError(f"{run} holds no policy. Its summary.json says why each market has none.")
    with open_admin(url) as admin:
        done = release(admin, policies, promote=promote, force=force, reason=reason)
    if as_json:
        typer.echo(done.model_dump_json(indent=2))
        return
    for each in done.policies:
        stored = "published" if each.new else "was already published"
        typer.echo(
            f"{each.market} ({each.product}): version {each.version} {stored}{_PROMOTION_IN_WORDS[each.promotion]}."
        )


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
    _print_move(move, as_json)


def rollback(
    market: Annotated[str | None, typer.Argument(help="The market's name, unless --run is given.")] = None,
    run: Annotated[Path | None, typer.Option(help="Roll back every market where this run is live, together.")] = None,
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
        move = admin.rollback(
            Rollback(market=market, product=product, expect_live=expect_live, or_retire=or_retire, reason=reason)
        )
    _print_move(move, as_json)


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
    _print_move(move, as_json)


def versions(
    market: Annotated[str | None, typer.Argument(help="Only this market.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the stored versions, and which are live.

    Example: coat versions JFK-LAX
    """
    from policy_store.records import Catalogue

    with open_admin(url) as admin:
        markets = admin.catalogue().markets
    chosen = tuple(each for each in markets if fits(each.market, market) and fits(each.product, product))
    if not chosen and (market or product):
        raise NotFoundError("Nothing is published under that name. `coat versions` alone lists what is.")
    if as_json:
        typer.echo(Catalogue(markets=chosen).model_dump_json(indent=2))
    elif chosen:
        typer.echo("\n\n".join(map(_versions_in_words, chosen)))
    else:
        typer.echo("Nothing is published yet. Start with: coat publish RUN")


def show(
    market: Market,
    version: Annotated[int | None, typer.Option(help="By default the live one, or else the newest.")] = None,
    product: Product = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print a stored policy's rules in words, with their evidence.

    Example: coat show JFK-LAX --version 2
    """
    from coat.evidence import policy_with_evidence
    from policy_store.records import VersionChoice

    with open_admin(url) as admin:
        stored = admin.policy(VersionChoice(market=market, product=product, version=version))
    if as_json:
        typer.echo(stored.model_dump_json(indent=2))
        return
    policy = stored.policy
    typer.echo(f"{policy.market} ({policy.product}): version {stored.version}, {'live' if stored.live else 'not live'}")
    typer.echo("\n".join(policy_with_evidence(policy)))
    for warning in policy.evidence.warnings if policy.evidence else ():
        typer.echo(f"Warning: {warning}")


def _roll_back_run(run: Path, reason: str | None, url: str | None, as_json: bool) -> None:
    from coat.release import withdraw
    from policy_store.records import Moves
    from trainer.runs.folder import read_run

    policies = read_run(run).policies
    with open_admin(url) as admin:
        moves = withdraw(admin, policies, reason)
    typer.echo(Moves(moves=moves).model_dump_json(indent=2) if as_json else "\n".join(map(_move_in_words, moves)))


def _check_force(force: bool, reason: str | None) -> None:
    if force and not (reason or "").strip():
        raise InputError('--force needs a reason for the audit. Add --reason "...".')


def _print_move(move: "Move", as_json: bool) -> None:
    typer.echo(move.model_dump_json(indent=2) if as_json else _move_in_words(move))


def _move_in_words(move: "Move") -> str:
    subject = f"{move.market} ({move.product}): {f'version {move.version}' if move.version else 'no version'}"
    if move.version == move.previous_version:
        return f"{subject} was already live." if move.version else f"{subject} was live."
    replaced = f", in place of version {move.previous_version}" if move.previous_version else ""
    return f"{subject} is now live{replaced}."


def _versions_in_words(market: "MarketVersions") -> str:
    lines = [f"{market.market} ({market.product})", "  Version          Rules  Recommendation  Published"]
    for each in market.versions:
        role = {market.live_version: "live", market.shadow_version: "shadow"}.get(each.version, "")
        lines.append(
            f"  {each.version:>7}  {role:<6}  {each.rules:>5}  {each.recommendation or '-':<14}  "
            f"{each.published_at:%Y-%m-%d %H:%M} UTC by {each.published_by}"
        )
    return "\n".join(lines)
