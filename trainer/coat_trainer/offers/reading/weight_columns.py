"""Recognising a column of weights, which say how many offers each row stands for.

A name seldom settles it, since `weight` may be a bag's and `count` a party's. Sampling and folding each leave a mark on
the values that those do not.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import xor

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.text.values import header_key
from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.core.names import name_words, word_set
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.numbers import read_numbers

ONE_OFFER_A_ROW = "Each row counts as one offer"
"""The start of a warning about a column that may hold weights."""

_WEIGHT = word_set("weight weights wt wgt wght w")
_COUNT = word_set(
    "count counts cnt n freq frequency offers impressions quotes rows records obs observations occurrences multiplicity"
)
_OF_A_ROW = word_set("sample sampling sampled survey row record observation design expansion freq frequency")
_UNMISTAKABLE = word_set("sampleweight sampleweights fweight pweight rowcount nrows")
_FILLERS = _OF_A_ROW | word_set("num number no nb of total offer impression quote shown case")
_OF_A_BOOKING = word_set(
    "kg kgs lb lbs bag bags baggage luggage cargo pax passenger passengers party adult adults child children guest "
    "guests traveller travellers traveler travelers seat seats night nights stop stops prior previous past"
)
_OF_A_SALE = word_set("revenue paid sales sold quantity qty refunded")
_MIN_ROWS = 10  # Of each outcome, or of pairs. Fewer may show a mark by chance.
_SAMPLED_SHARE = 0.2  # Of the refusals. Sampling may have begun part of the way through a log.
_SAMPLED_RATIO = 2.5  # Of the refusals' mean to the sales'. Bags and parties differ far less between the two.
_HEAD = 100  # Cells that tell a column of words from one of numbers, before all are parsed.


class UnreadWeightsError(InputError):
    """A log's rows stand for several offers each, and its config does not say so."""


@dataclass(frozen=True)
class WeightColumn:
    """A column that may hold weights."""

    name: str
    mark: str | None
    """In words, what in its values says so, if anything does."""
    is_plain: bool
    """Whether there is no real doubt."""

    @property
    def why(self) -> str:
        return self.mark or "going by its name"

    @property
    def doubt(self) -> str:
        """A sentence for the user, where the column is not taken for weights."""
        return f'{ONE_OFFER_A_ROW}, but "{self.name}" may be the number that it stands for ({self.why}).'


def weight_columns(batch: RowBatch, outcome: str, sold: Bools, roles: Iterable[str]) -> Iterator[WeightColumn]:
    """The columns that may hold weights, other than those with `roles`. `sold` is what the column `outcome` says."""
    taken = {batch.find(name) for name in roles}
    keys = _describing_hashes(batch, batch.find(outcome))
    row_key = reduce(xor, keys.values(), np.zeros(len(batch), dtype=np.uint64))
    for name in batch.rows.columns:
        words = set(name_words(name))
        if name in taken or words & _OF_A_BOOKING or (values := _possible_weights(batch, name)) is None:
            continue
        is_named = bool(words & (_WEIGHT | _COUNT | _UNMISTAKABLE))
        is_bare = is_named and words <= _WEIGHT | _COUNT | _UNMISTAKABLE | _FILLERS
        is_unmistakable = is_bare and bool(
            words & _UNMISTAKABLE or (words & _WEIGHT and words & _OF_A_ROW) or words >= {"row", "count"}
        )
        mark = _sampling_mark(values, sold, is_bare)
        if not mark and (name in keys or is_named) and not (values % 1).any():
            mark = _folding_mark(row_key ^ keys.get(name, np.uint64(0)), sold)
        if mark or is_bare:
            yield WeightColumn(name.strip(), mark, is_unmistakable or (is_named and mark is not None))


def unread_weight_warnings(batch: RowBatch, config: Config, sold: Bools) -> Iterator[str]:
    """For a config with no weight, a warning of each column that may be one. A covariate's name alone gets none.

    Raises:
        UnreadWeightsError: A column plainly holds weights.
    """
    roles = [name for _, name in config.columns if name]
    covariates = set(map(header_key, (*config.features, *config.demand.context)))
    for found in weight_columns(batch, config.columns.accepted, sold, roles):
        cure = f'If so, set weight = "{found.name}" under [columns]. If each row is one offer, set weight = "".'
        if found.is_plain:
            raise UnreadWeightsError(
                f'{batch.file}: "{found.name}" seems to be the number of offers that each row stands for '
                f"({found.why}), and without it every price would be wrong. {cure}"
            )
        if found.mark or header_key(found.name) not in covariates:
            yield f"{found.doubt} {cure}"


def _describing_hashes(batch: RowBatch, outcome: str | None) -> dict[str, np.typing.NDArray[np.uint64]]:
    """The hashed cells of each column that describes an offer, and so not of a row number or a result."""
    return {
        name: cells.hash(seed).to_numpy()
        for seed, name in enumerate(batch.rows.columns)
        if not (name == outcome or _OF_A_SALE & set(name_words(name)) or (cells := batch.cells(name)).dtype.is_nested())
        and cells.n_unique() < len(batch)
    }


def _possible_weights(batch: RowBatch, name: str) -> Floats | None:
    """A column's numbers with 1 for any other cell, or None if they could be no weights or would change nothing."""
    dtype = batch.cells(name).dtype
    if not (dtype.is_numeric() or dtype == pl.String):
        return None
    cells = batch.text(name)
    if not _numbers(cells.filter(cells != "").head(_HEAD)).count():
        return None
    values = _numbers(cells).fill_null(1).to_numpy()
    return values if np.median(values) >= 0 and not np.isin(values, (0, 1)).all() else None


def _numbers(cells: pl.Series) -> pl.Series:
    """Numbers with either decimal mark. Which one is meant does not bear on the marks below."""
    return read_numbers(cells.str.replace(",", ".", literal=True), ".")


def _sampling_mark(values: Floats, sold: Bools, is_bare: bool) -> str | None:
    """Only some refusals are kept, so they weigh more than sales. A column of another name must have 1 for a sale."""
    sales, refusals = values[sold], values[~sold]
    if min(len(sales), len(refusals)) < _MIN_ROWS or min(np.quantile(each, 0.05) for each in (sales, refusals)) <= 0:
        return None
    usual = np.median(sales)
    if (sales == usual).mean() > 0.95 and (usual == 1 or is_bare) and (refusals != usual).mean() >= _SAMPLED_SHARE:
        return f"sales have {usual:.6g} in it and refusals other values, as when only some refusals are kept"
    if is_bare and refusals.mean() >= _SAMPLED_RATIO * sales.mean():
        return "it is far larger for refusals than for sales"
    return None


def _folding_mark(key: np.typing.NDArray[np.uint64], sold: Bools) -> str | None:
    """No two rows with one outcome are alike, though a sale and a refusal often are. `key` hashes the other columns."""
    if any(pl.Series(key[outcome]).n_unique() < outcome.sum() for outcome in (sold, ~sold)):
        return None
    pairs = len(key) - pl.Series(key).n_unique()
    if pairs >= _MIN_ROWS or 2 * pairs == len(key) >= _MIN_ROWS / 2:
        return "no row repeats another, as when identical ones are folded into one with their count"
    return None
