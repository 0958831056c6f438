"""The limit on the distinct values of a log's columns of labels, each of which is later handled one by one."""

from dataclasses import dataclass, field

import polars as pl

from coat_store.errors import InputError
from coat_trainer.config.config import Config
from coat_trainer.files.batch import RowBatch
from coat_trainer.offers.reading.market_currencies import currency_columns
from coat_trainer.parsing.numbers import read_numbers

MAX_LABELS = 100_000
"""In one column of the whole log. It leaves room for every market to have values of its own."""

_GROUP_THEM = "Group its values, or remove it from {} in the config"


@dataclass
class Cardinalities:
    """Hashes of the distinct cells so far of each column that holds categories, answers or currencies."""

    _seen: dict[str, pl.Series] = field(default_factory=dict)

    def add(self, batch: RowBatch, config: Config) -> None:
        """Count a batch's cells. Raises `InputError` once a column has too many distinct ones."""
        labels = [name for name, feature in config.features.items() if feature.type != "number"]
        answers = filter(None, (config.columns.accepted, config.columns.refunded))
        cures = {
            **dict.fromkeys(config.demand.context, _GROUP_THEM.format("demand.context")),
            **dict.fromkeys(labels, _GROUP_THEM.format("[features]")),
            **dict.fromkeys(answers, "Check that [columns] names a column of yes and no"),
            **dict.fromkeys(currency_columns(batch, config), "Rename it, if it holds no currency codes"),
        }
        for name, cure in cures.items():
            if batch.find(name) is None:
                continue
            cells = _words(batch, name) if name in config.demand.context else batch.cells(name)
            hashes = cells.unique().hash()  # The files of a folder may store one column in different types.
            self._seen[name] = pl.concat([self._seen.get(name, hashes.clear()), hashes]).unique()
            if len(self._seen[name]) > MAX_LABELS:
                raise InputError(
                    f'{batch.file}, up to {batch.unit} {batch.lines[-1]:,}: column "{name}" has more different values '
                    f"than the limit of {MAX_LABELS:,}. {cure}."
                )


def _words(batch: RowBatch, column: str) -> pl.Series:
    """The distinct cells that are no number in either notation. A column of numbers may have any count of them."""
    if batch.cells(column).dtype.is_numeric():
        return batch.cells(column).clear()
    cells = batch.text(column)
    cells = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).unique()
    return cells.filter(read_numbers(cells, ".").is_null() & read_numbers(cells, ",").is_null())
