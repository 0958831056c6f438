"""The entry point of config inference: from an offer log to a config that is ready to train with."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from coat_store.errors import InputError
from coat_trainer.config.config import Config
from coat_trainer.config.file import with_flags
from coat_trainer.config.loader import parse_config
from coat_trainer.config_inference.column_profiles import profile_log
from coat_trainer.config_inference.column_roles import infer_roles, role_doubts
from coat_trainer.config_inference.currencies import stated_currency
from coat_trainer.config_inference.feature_selection import select_features
from coat_trainer.config_inference.identifiers import choose_group, find_identifiers
from coat_trainer.config_inference.prices import LoggedPrices, logged_prices
from coat_trainer.config_inference.products import infer_products
from coat_trainer.config_inference.toml_writer import config_text, market_advice
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.offers.pages import link_pages
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.reading.weight_columns import ONE_OFFER_A_ROW, UnreadWeightsError
from coat_trainer.parsing.currencies import CurrencyError
from coat_trainer.parsing.notation import AmbiguityError
from coat_trainer.parsing.validation_report import BadCellsError

_INVALID = "The options do not make a config"


@dataclass(frozen=True)
class InferredConfig:
    """An inferred config, as TOML text and parsed, with the reason for each column left out."""

    text: str
    config: Config
    products: tuple[str, ...]
    left_out: Mapping[str, str]
    notes: tuple[str, ...]
    """Validation messages about the log's cells, and how to name a market column if none was found."""


def infer_config(source: TableSource, given: Mapping[str, str], product: str, currency: str | None) -> InferredConfig:
    """Infer a config from a log, and validate it by parsing the whole log with it.

    Args:
        source: The offer log.
        given: The column of each role that the user has named. A weight of "" says that there is none.
        product: The name of the product offered, unless the log has a column of several.
        currency: The ISO 4217 code of the log's amounts, or None to infer it.

    Raises:
        InputError: The log cannot be read, a required role or a notation is ambiguous, or so is a market's
            currency. Invalid cells are reported in the result's notes instead.
    """
    try:
        log_profile = profile_log(read_batches(source))
    except InputError as error:  # There is no config yet in which to set the key that the reader names.
        raise InputError(with_flags(str(error))) from error
    roles = infer_roles(log_profile, given)
    roles |= infer_products(log_profile, roles, lambda: read_batches(source))
    currency = stated_currency(log_profile, roles, currency)
    identifiers = find_identifiers(log_profile, roles)
    if "group" not in roles and (group := choose_group(log_profile, identifiers, roles.get("market"))):
        roles["group"] = group
    selection = select_features(log_profile, roles, identifiers)
    draft = config_text(product, LoggedPrices(currency), source.settings, roles, selection)
    try:
        prices, notes = _parse_log(source, parse_config(draft, _INVALID))
    except UnreadWeightsError as error:
        raise InputError(f"{error} For coat init, pass it as --weight.") from error
    except AmbiguityError as error:
        raise InputError(with_flags(str(error))) from error
    except CurrencyError as error:
        raise InputError(f"{error} For coat init, --currency sets the config's currency.") from error
    # The parser has the same doubts about weights, but its cure is for a config that exists.
    notes = (*role_doubts(log_profile, roles, given), *(note for note in notes if not note.startswith(ONE_OFFER_A_ROW)))
    if "market" not in roles:
        notes += (" ".join(market_advice(selection)),)
    text = config_text(product, prices, source.settings, roles, selection)
    return InferredConfig(text, parse_config(text, _INVALID), prices.products, selection.left_out, notes)


def _parse_log(source: TableSource, config: Config) -> tuple[LoggedPrices, tuple[str, ...]]:
    """Parse the whole log, and return what it shows of prices and the messages about its cells."""
    stated = config.currency if config.states_currency else None
    try:
        with split_log(source, config) as log:
            return logged_prices(log, stated), (*link_pages(log).notes, *log.notes)
    except BadCellsError as error:
        notes = (f"The log has bad cells, which will stop training.\n{error}",)
    with suppress(BadCellsError), split_log(source, config, skip_bad_rows=True) as log:
        return logged_prices(log, stated), notes
    return LoggedPrices(stated), notes
