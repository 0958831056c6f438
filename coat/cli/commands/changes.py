"""`coat publish`, `coat promote`, `coat rollback` and `coat retire`, which change what is live."""

from pathlib import Path
from typing import Annotated

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Market, Product, Reason, Url
from coat.cli.output import answer, warn
from coat_store.errors import ConflictError, InputError

Force = Annotated[bool, typer.Option("--force", help="Promote against the recommendation. Needs --reason.")]
ExpectLive = Annotated[int | None, typer.Option(help="Refuse unless this version is live now; 0 for none.")]


def publish(
    run: Annotated[Path, typer.Argument(help="A folder written by coat train.")],
    promote: Annotated[bool, typer.Option("--promote", help="Also make the recommended ones live, together.")] = False,
    challenge: Annotated[
        float | None,
        typer.Option(help="Give this share of units to each table that is not recommended, and promote past winners."),
    ] = None,
    max_loss: Annotated[
        str | None,
        typer.Option(
            metavar="FRACTION|off", help="With --challenge: close an arm shown to lose over this: 0.1 at first."
        ),
    ] = None,
    taper: Annotated[
        bool, typer.Option("--taper", help="With --challenge: vary prices for fewer units where a market has settled.")
    ] = False,
    force: Force = False,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Store a run's policies as new versions, and list the markets whose prices change.

    Example: coat publish runs/week-12 --promote
    """
    from coat.admin.release import release_run
    from coat.cli.terminal.releases import release_in_words, untrusted_challengers, without_room
    from coat_store.workflows.release.records import ReleaseTerms
    from coat_trainer.runs.folder import read_run

    if force and not promote:
        raise InputError("--force applies only to promotion. Add --promote, or leave it out.")
    if challenge is None and (taper or max_loss is not None):
        raise InputError("--taper and --max-loss apply only with --challenge. Add it, such as --challenge 0.25.")
    if challenge is not None and not promote:
        raise InputError("--challenge changes prices, as promotion does. Add --promote, or leave it out.")
    if challenge is not None and force:
        raise InputError("--force promotes every table, which leaves none for --challenge. Give one of them.")
    _check_force(force, reason)
    trained = read_run(run)
    if not trained.policies:
        raise InputError(f"{run} holds no policy. Its summary.json says why each market has none.")
    with open_admin(url) as admin:
        # Built first, so that bad terms are refused before anything is stored.
        terms = ReleaseTerms(challenge=challenge, max_loss=max_loss, taper=taper, force=force, reason=reason)
        done = release_run(admin, trained, terms if promote else None)
    warn(untrusted_challengers(done, trained.policies) if max_loss is None else ())
    answer(done, release_in_words(done), as_json)
    if crowded := without_room(done):
        raise ConflictError(
            f"--challenge and the scaled arms would leave no units for the live table in {crowded:,} of the markets. "
            "The rest of the run is released. Lower --challenge, or their --vary-share, and run this again."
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
    from coat.cli.terminal.releases import move_in_words
    from coat_store.versions.records import Promotion

    _check_force(force, reason)
    with open_admin(url) as admin:
        promotion = Promotion(
            market=market, product=product, version=version, expect_live=expect_live, force=force, reason=reason
        )
        move = admin.promote(promotion)
    answer(move, move_in_words(move), as_json)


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
    from coat.cli.terminal.releases import move_in_words
    from coat_store.versions.records import Rollback

    if run is not None and (market, product, expect_live) == (None, None, None):
        _rollback_run(run, reason, url, as_json)
        return
    if run is not None or market is None:
        raise InputError("Give either a market, or --run without --product and --expect-live.")
    with open_admin(url) as admin:
        request = Rollback(market=market, product=product, expect_live=expect_live, or_retire=or_retire, reason=reason)
        move = admin.rollback(request)
    answer(move, move_in_words(move), as_json)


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
    from coat.cli.terminal.releases import move_in_words
    from coat_store.versions.records import MarketChange

    with open_admin(url) as admin:
        move = admin.retire(MarketChange(market=market, product=product, expect_live=expect_live, reason=reason))
    answer(move, move_in_words(move), as_json)


def _rollback_run(run: Path, reason: str | None, url: str | None, as_json: bool) -> None:
    """Carry out `coat rollback --run`."""
    from coat.admin.release import rollback_release
    from coat.cli.terminal.releases import move_in_words
    from coat_service.wording.formats import market_name
    from coat_trainer.runs.folder import read_run

    policies = read_run(run).policies
    with open_admin(url) as admin:
        done = rollback_release(admin, policies, reason)
    ended = [f"{market_name(each)}: version {each.version} is withdrawn as the challenger." for each in done.withdrawn]
    answer(done, "\n".join([*map(move_in_words, done.moves), *ended]), as_json)


def _check_force(force: bool, reason: str | None) -> None:
    if force and not (reason or "").strip():
        raise InputError('--force needs a reason for the audit. Add --reason "...".')
