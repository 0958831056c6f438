"""`coat init`, `coat check` and `coat train`: from an offer log to a run."""

from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coat.admin.connection import policies_to_refine
from coat.cli.options import (
    AsJson,
    DecimalMark,
    Encoding,
    HeaderLine,
    OfferLog,
    Scheduler,
    Scratch,
    Separator,
    Sheet,
    SkipBadRows,
    Url,
)
from coat.cli.output import answer, stoppable, warn
from coat_store.errors import InputError
from coat_store.text.values import value_key

if TYPE_CHECKING:
    from coat_trainer.training.preflight import MarketCheck

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column with this role. Default: guessed.")]
FileKey = Annotated[str | None, typer.Option(help="The key of this name under [file].")]
_WORKER_LIBRARIES = ("highspy", "numba", "scipy", "xgboost")


def init(
    data: OfferLog,
    out: Annotated[Path, typer.Option(help="The config to write.")] = Path("coat.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the config if it exists.")] = False,
    product: Annotated[str, typer.Option(help="What is offered, unless a column says.")] = "upgrade",
    currency: Annotated[str | None, typer.Option(help="An ISO 4217 code. Default: the log's own, or USD.")] = None,
    market: Column = None,
    product_column: Column = None,
    booking: Column = None,
    fare: Column = None,
    markup: Column = None,
    price: Column = None,
    accepted: Column = None,
    date: Column = None,
    group: Column = None,
    propensity: Column = None,
    quantity: Column = None,
    refunded: Column = None,
    cost: Column = None,
    weight: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help='The number of offers that a row stands for, or "". Default: guessed.'),
    ] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    sheet: Sheet = None,
    header_line: HeaderLine = None,
    query: FileKey = None,
    decimal: DecimalMark = None,
    date_order: FileKey = None,
) -> None:
    """Write a commented config, guessed from an offer log.

    Identifiers and personal attributes are left out. A column that cannot be guessed is asked for by its flag.

    Example: coat init offers.csv
    """
    from coat_trainer.config.file import file_settings
    from coat_trainer.config_inference.inferred_config import infer_config
    from coat_trainer.files.atomic_write import write_atomically
    from coat_trainer.files.source import TableSource

    log = TableSource(data)
    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"{out} cannot be written. Give --out a file name in a folder that exists.")
    if out.exists() and not log.is_database and any(file.exists() and out.samefile(file) for file in log.files()):
        raise InputError(f"{out} is the offer log. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Pass --force to replace it, or give --out another name.")
    settings = file_settings(
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        header_line=header_line,
        query=query,
        decimal=decimal,
        date_order=date_order,
    )
    roles = {"market": market, "fare": fare, "markup": markup, "price": price, "accepted": accepted, "cost": cost}
    roles |= {"date": date, "group": group, "propensity": propensity, "quantity": quantity, "refunded": refunded}
    roles |= {"product": product_column, "booking": booking}
    given = {role: name for role, name in roles.items() if name} | ({} if weight is None else {"weight": weight})
    guess = infer_config(TableSource(data, settings), given, product, currency)
    write_atomically(out, guess.text)
    warn(guess.notes)
    found = {
        "Columns": [f"{role} = {name}" for role, name in guess.config.columns if name],
        "Features": list(guess.config.features),
        "For the demand model alone": list(guess.config.demand.context),
        "Left out": [f"{name} ({reason})" for name, reason in guess.left_out.items()],
    }
    for heading, names in found.items():
        typer.echo(f"{heading}: {', '.join(names) or 'none'}.")
    if column := guess.config.columns.weight:
        typer.echo(f'Weight: each row stands for as many offers as "{column}" says. If it does not, pass --weight "".')
    if endings := guess.config.prices.endings:
        typer.echo(f"Price endings: {', '.join(map(str, endings))}, as nearly all logged markups have.")
    currencies = sorted({guess.config.currency, *guess.config.market_currencies().values()})
    typer.echo(
        f"Wrote {out}, for {', '.join(guess.products) or product} in {' and '.join(currencies)}. "
        "Read it through, then run coat check."
    )


def check(
    data: OfferLog,
    config: Annotated[Path, typer.Option(help="The TOML config.")] = Path("coat.toml"),
    skip_bad_rows: SkipBadRows = False,
    as_json: AsJson = False,
) -> None:
    """Check a config and an offer log without training, and show what each market has to learn from.

    Exits with 2 if either is wrong, and with 1 if a market would fail before its models are fitted.

    Example: coat check offers.csv --config coat.toml
    """
    from coat_trainer.config.loader import load_config
    from coat_trainer.files.source import TableSource

    settings = load_config(config)
    from coat_trainer.training.preflight import check_log

    with stoppable("Stopped."):
        found = check_log(TableSource(data, settings.file), settings, skip_bad_rows=skip_bad_rows)
    warn(found.warnings)
    statuses = [market.status for market in found.markets]
    kind = "Tables" if len({market.product for market in found.markets}) > 1 else "Markets"
    total = f"{kind} ready to train: {statuses.count('ready')} of {len(statuses)}."
    answer(found, "\n".join([*map(_in_words, found.markets), total]), as_json)
    if "failed" in statuses:
        raise typer.Exit(1)


def _in_words(market: "MarketCheck") -> str:
    """Format a market's status and counts, with its reason and warnings on indented lines."""
    days = f", {market.first_day} to {market.last_day}" if market.first_day else ""
    sample = "" if market.seen is None else f" (from a sample of {market.seen:,})"
    heading = (
        f"{market.market}{f' ({market.product})' if market.product else ''}: {market.status}. "
        f"Offers: {market.rows:,}{sample}{days}. "
        f"Accepted: {market.accepted:,} ({market.accepted / market.rows:.1%}). "
        f"Markups: {market.markups:,}, from {market.lowest_markup:,.10g} to {market.highest_markup:,.10g}."
    )
    return "\n  ".join(filter(None, [heading, market.reason, *(f"Warning: {each}" for each in market.warnings)]))


def train(
    data: OfferLog,
    config: Annotated[Path, typer.Option(help="The TOML config.")],
    out: Annotated[Path, typer.Option(help="The run folder to write. An earlier run there is replaced.")],
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many markets train at once. Default: one for each core.")
    ] = None,
    market: Annotated[
        list[str] | None, typer.Option(help="Train only this market; repeat for more. The run holds no others.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the markets already trained for --out whose inputs are unchanged.")
    ] = False,
    skip_bad_rows: SkipBadRows = False,
    scheduler: Scheduler = None,
    scratch: Scratch = None,
    refine: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Beat this run's tables, changing only what pays.")
    ] = None,
    refine_live: Annotated[bool, typer.Option("--refine-live", help="The same for the live tables.")] = False,
    fairness: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Report each group's mean markup, before and after; repeat for more."),
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Learn a rule table for each product and market of an offer log.

    A market with too little data is skipped. Exits with 1 if a market is infeasible or fails; the others are kept.

    Example: coat train offers.csv --config coat.toml --out run
    """
    from coat_trainer.training.preload import load_models
    from coat_trainer.workers.pool import spawn_early

    if refine and refine_live:
        raise InputError("--refine and --refine-live each name the policies to refine. Give one of them.")
    if url and not refine_live:
        raise InputError("--url says where the live policies are. Add --refine-live, or leave it out.")
    _require_worker_libraries()
    with (
        stoppable("Stopped. Add --resume to keep the markets that had finished."),
        nullcontext() if scheduler else spawn_early(workers, load_models),
    ):
        from coat import training
        from coat.cli.terminal.training import run_in_words, training_progress
        from coat_trainer.config.loader import load_config
        from coat_trainer.runs.folder import read_run

        _check_out(out, refine, market)
        settings = load_config(config)
        if fairness:
            settings = settings.reviewing(fairness)
        earlier = read_run(refine).policies if refine else None
        if refine_live:
            earlier = policies_to_refine(url, None if settings.columns.product else settings.product, warn)
        with training_progress(has_products=bool(settings.columns.product)) as progress:
            run = training.train(
                data,
                settings,
                out,
                workers=workers,
                progress=progress,
                refine=earlier,
                markets=market or None,
                resume=resume,
                skip_bad_rows=skip_bad_rows,
                scheduler=scheduler,
                scratch=scratch,
                isolate=True,
            )
    warn(run.summary.warnings)
    answer(run.summary, run_in_words(run, out), as_json)
    if any(each.status in {"infeasible", "failed"} for each in run.summary.markets):
        raise typer.Exit(1)


def _check_out(out: Path, refine: Path | None, markets: list[str] | None) -> None:
    """Refuse to replace the run that is refined, or a run of many markets with one of a few."""
    from coat_trainer.files.atomic_write import check_not_an_input
    from coat_trainer.runs.folder import priced_markets

    check_not_an_input(out, [refine] if refine else [])
    chosen = set(map(value_key, markets or ()))
    if chosen and (others := [name for key, name in priced_markets(out).items() if key not in chosen]):
        raise InputError(
            f"The run in {out} has a table for {others[0]}, which a run of only the markets named would lose. "
            "Give --out a new folder, or train every market with --resume in place of --market."
        )


def _require_worker_libraries() -> None:
    """Fail at once if a library that only workers import is missing, before a run of failures replaces a good one."""
    for name in _WORKER_LIBRARIES:
        if find_spec(name) is None:
            raise ModuleNotFoundError(name=name)
