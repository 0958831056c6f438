"""Working out a batch's derived features from its dates, as `coat_store.policy.derived` defines them."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from coat_store.policy.derived import Derivation
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_unfilled
from coat_trainer.parsing.dates import local_times
from coat_trainer.parsing.notation import Notation, is_export
from coat_trainer.parsing.validation_report import ValidationReport

NOT_A_DATE = "is not a date like 2026-03-31"


class DerivedColumns:
    """Adds derived features to a batch as columns, which are then read as any others are.

    `today` is given for bookings that are being priced, and not for past offers. Invalid dates go in `findings`.
    """

    def __init__(
        self, batch: RowBatch, notation: Notation, findings: ValidationReport, today: int | None = None
    ) -> None:
        self._batch, self._notation, self._findings, self._today = batch, notation, findings, today
        self._times: dict[str, pl.DataFrame] = {}
        self._consulted: dict[str, pl.Series] = {}
        """For each source, the rows in which some feature needed it."""

    def add(self, derived: Mapping[str, Derivation]) -> tuple[RowBatch, dict[str, pl.Series]]:
        """The batch with a column for each feature, and for each source the rows whose date is needed and invalid.

        As in a quote, a cell under the feature's own name wins.

        Raises:
            InputError: The batch has neither a feature's own column nor its sources.
        """
        batch = self._batch
        columns, native = [], dict(batch.native or {})
        for name, derivation in derived.items():
            own = batch.find(name)
            if own is None:
                sources = derivation.sources if self._today is None else derivation.required
                batch.require(dict.fromkeys(sources, f'"{name}", {derivation.in_words()}'))
                columns.append(self._values(name, derivation, pl.repeat(True, len(batch), eager=True)).alias(name))
            # An export holds what each quote had, blanks too, and its date column may be only the time of the quote.
            elif not is_export(batch) and (blank := is_unfilled(batch.text(own))).any():
                values = self._values(name, derivation, blank).cast(pl.String)
                filled = blank & values.is_not_null()
                columns.append(values.zip_with(filled, batch.text(own)).alias(own))
                native[own] = batch.is_native(own) | filled
        invalid = {
            source: rows & self._times[source]["day"].is_null() & ~is_unfilled(batch.text(source))
            for source, rows in self._consulted.items()
        }
        return replace(batch, rows=batch.rows.with_columns(columns), native=native or None), invalid

    def _values(self, name: str, derivation: Derivation, wanted: pl.Series) -> pl.Series:
        """A feature's value in each row, or null. Only the `wanted` rows are reported on."""
        days, hours = self._read(derivation.of, wanted)
        if derivation.since:
            since = self._read(derivation.since, wanted)["day"]
            if derivation.since_today and self._today is not None:
                if (wanted & since.is_null() & days.is_not_null()).any():
                    note = f'{self._batch.file}: where a booking has no "{derivation.since}", it is today, in UTC.'
                    self._findings.reader_notes.append(note)
                since = since.fill_null(self._today)
            remark = f'is before "{derivation.since}", so "{name}" is negative'
            self._findings.warnings.add(self._batch, derivation.of, wanted & (days < since), remark)
            return days - since
        if derivation.kind == "hour":
            remark = f'has no time of day, so "{name}" is blank'
            timeless = wanted & days.is_not_null() & hours.is_null()
            self._findings.warnings.add(self._batch, derivation.of, timeless, remark)
            return hours
        by_day = {day: None if day is None else derivation.on_day(day) for day in days.unique()}
        return days.replace_strict(by_day, return_dtype=pl.String if derivation.named else pl.Int32)

    def _read(self, source: str, wanted: pl.Series) -> pl.DataFrame:
        """A source's `day` and `hour`, all null if the batch lacks it."""
        if self._batch.find(source) is None:
            return pl.DataFrame(schema={"day": pl.Int32, "hour": pl.Int32}).clear(len(self._batch))
        if source not in self._times:
            self._times[source] = local_times(self._batch.text(source), self._notation.days(self._batch, source))
        self._consulted[source] = wanted | self._consulted.get(source, False)
        return self._times[source]
