"""From an offer log to a config that trains as it stands."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from policy_store.errors import InputError
from trainer.config.config import Config
from trainer.config.file import FileSettings
from trainer.config.loading import parse_config
from trainer.guessing.profiles import survey_log
from trainer.guessing.roles import guess_roles
from trainer.guessing.uses import guess_uses
from trainer.guessing.writing import config_text, market_advice
from trainer.offers.findings import BadCellsError
from trainer.offers.notation import AmbiguityError
from trainer.offers.splitting import split_log
from trainer.tables.reading import read_batches
from trainer.tables.source import Source


@dataclass(frozen=True)
class Guess:
    text: str
    config: Config
    left_out: Mapping[str, str]
    notes: tuple[str, ...]
    """What training would say about the log's cells, and how to name a market column if none was found."""


def guess_config(source: Source, given: Mapping[str, str], product: str, currency: str) -> Guess:
    """`given` holds the roles that the user has named. The guess is tried on the whole log before it is returned."""
    try:
        survey = survey_log(read_batches(source))
    except InputError as error:
        # There is no config yet in which to set the key that the reader names.
        if key := re.search(rf"\bfile\.({'|'.join(FileSettings.model_fields)})\b", str(error)):
            raise InputError(f"{error} For coat init, pass --{key[1].replace('_', '-')}.") from error
        raise
    roles = guess_roles(survey, given)
    uses = guess_uses(survey, roles)
    text = config_text(product, currency, source.settings, roles, uses)
    config = parse_config(text, "The options do not make a config")
    try:
        with split_log(source, config) as log:
            notes = log.notes
    except AmbiguityError as error:
        flags = " or ".join(f'--{error.key.replace("_", "-")} "{answer}"' for answer in error.answers)
        raise InputError(f"{error.doubt} Pass {flags}.") from error
    except BadCellsError as error:
        notes = (f"The log has bad cells, which will stop training.\n{error}",)
    if "market" not in roles:
        notes += (" ".join(market_advice(uses)),)
    return Guess(text, config, uses.left_out, notes)
