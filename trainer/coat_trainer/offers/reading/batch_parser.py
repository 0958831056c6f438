"""Parsing and validating a batch of a log: text cells in, typed columns out, and every invalid cell recorded."""

from contextlib import suppress
from functools import partial

import polars as pl
from pydantic import ValidationError

from coat_store.policy.derived import Derivation
from coat_store.policy.features import MAX_NAME, Feature
from coat_store.policy.kept_columns import (
    BESIDE,
    BOOKING,
    MARKUP_CHANGED,
    OFFERS_BESIDE,
    PAGE,
    PROPENSITY,
    QUANTITY,
    REFUNDED,
    REVISED_AT,
    SPARE_QUANTITY,
    UNIT,
)
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.quote_log.ids import QUOTE_ID_PATTERN
from coat_store.text.money import MAX_AMOUNT, currency_decimals
from coat_store.text.times import Unit, format_quantity
from coat_store.text.values import header_key
from coat_trainer.config.columns import Columns
from coat_trainer.config.config import ONLY_MARKET, Config
from coat_trainer.files.batch import RowBatch
from coat_trainer.offers.reading.market_currencies import unknown_currencies
from coat_trainer.offers.reading.outcome_names import means_no_sale
from coat_trainer.offers.reading.weight_columns import unread_weight_warnings
from coat_trainer.parsing.cells import is_error_value, is_missing_marker, is_unfilled, read_booleans
from coat_trainer.parsing.derived_columns import NOT_A_DATE, DerivedColumns
from coat_trainer.parsing.notation import Notation, is_export
from coat_trainer.parsing.numbers import has_signs, plain_numbers, signed_thousands
from coat_trainer.parsing.units import NOT_AN_AMOUNT, InferredUnits, percentages, read_hours
from coat_trainer.parsing.validation_report import ValidationReport

# More than any currency has, and few enough to remove the float noise from a price less a fare.
_MARKUP_DECIMALS = 6
# A program that writes a sign beside amounts writes it beside all, so a few rows tell.
_SIGN_ROWS = 1000
# A larger number is an amount or an id in the wrong column.
_MAX_QUANTITY = 1_000_000
_MAX_WEIGHT = 1_000_000_000_000


def covariate_column(name: str) -> str:
    """Return the parsed column's name for a covariate, prefixed so that it cannot clash with a role like `markup`."""
    return f"covariate:{name}"


def _lists_offers(cell: str) -> bool:
    with suppress(ValidationError):
        OFFERS_BESIDE.validate_json(cell)
        return True
    return False


def review_column(name: str) -> str:
    """Return the parsed column's name for a column of the fairness review."""
    return f"review:{name}"


class BatchParser:
    """Parser of one batch's columns. It records invalid cells in `findings` and tracks the rows that hold them.

    `currency` is that of all the batch's amounts, or None if it is not known.
    """

    def __init__(
        self,
        batch: RowBatch,
        notation: Notation,
        units: InferredUnits,
        findings: ValidationReport,
        currency: str | None,
    ) -> None:
        self._batch, self._notation, self._units, self._findings = batch, notation, units, findings
        self._currency = currency
        self._bad = self._constant(False)

    def offers(self, config: Config) -> pl.DataFrame:
        """Return the valid rows, with a column for each role in the log and for each feature and context column.

        `accepted` is false for a refunded sale, and `quantity` is the number sold, so 0 unless it is accepted. An
        export's rows also have `quote`, their id, and `booking`, `refunded`, `markup_changed` and `revised_at`.
        Every row has `unit` and `unit_propensity`, which are null unless the file has an export's columns for them. If
        the config names a weight, rows have `weight`, and those that stand for no offer are left out.

        Raises:
            UnreadWeightsError: The config names no weight, and a column plainly holds one.
        """
        columns = config.columns
        parsed = {"market": self._market(columns.market)} | self._money(columns) | self._cost(config)
        parsed |= self._page(columns)
        refunded = self._flag(columns.refunded, self._exported(REFUNDED))
        accepted = self._outcome(columns.accepted)
        parsed["accepted"] = accepted & ~refunded
        self._seek_weights(config, accepted.fill_null(False))
        parsed |= self._weight(columns.weight)
        parsed["quantity"] = self._quantity(columns.quantity, parsed["accepted"])
        if columns.date:
            parsed["day"] = self._day(columns.date)
        if columns.group:
            parsed["group"] = self._batch.text(columns.group)
        if columns.propensity:
            parsed["propensity"] = self._probability(columns.propensity)
        parsed |= self._experiment(columns.propensity)
        if columns.currency and self._batch.find(columns.currency):
            unknown = unknown_currencies(self._batch.text(columns.currency))
            self._reject(columns.currency, unknown, "is not a currency code such as USD")
        if is_export(self._batch):
            ids = self._batch.text("quote_id")
            parsed["quote"] = ids.set(~ids.str.contains(QUOTE_ID_PATTERN), None)
            bookings = self._batch.text(BOOKING) if self._exported(BOOKING) else self._constant("")
            parsed["booking"] = bookings.set(bookings == "", None)
            parsed |= {"refunded": refunded, "markup_changed": self._flag(self._exported(MARKUP_CHANGED))}
            parsed["revised_at"] = self._batch.text(REVISED_AT) if self._exported(REVISED_AT) else self._nulls()
        self._derive(config.derivations(), columns.date)
        amounts = {header_key(name): parsed[role] for role, name in columns if name and role in ("fare", "cost")}
        for name, feature in config.features.items():
            amount = amounts.get(header_key(name)) if feature.type == "number" else None
            parsed[covariate_column(name)] = self._feature(feature.declared(name)) if amount is None else amount
            if feature.type == "number":
                self._reject_unlike_quotes(name, parsed[covariate_column(name)])
        for name in config.demand.context:
            currency = self._currency if header_key(name) in amounts else self._currency_if_signed(name)
            parsed[covariate_column(name)] = self._context(name, currency)
        for name in config.review_columns():
            parsed[review_column(name)] = self._reviewed(name)
        self._findings.bad_rows += int(self._bad.sum())
        rows = pl.DataFrame(parsed).filter(~self._bad)
        return rows.filter(pl.col("weight") > 0) if columns.weight else rows

    def number(self, column: str, *, required: bool = False, currency: str | None = None) -> pl.Series:
        """Parse a numeric column. A non-numeric cell is invalid, and so is a blank if the column is `required`."""
        numbers = self._notation.numbers(self._batch, column, currency)
        if numbers.has_nulls():
            invalid = numbers.is_null() if required else numbers.is_null() & ~self._blanks(column)
            self._reject(column, invalid, "is not a number")
        return numbers

    def _blanks(self, column: str) -> pl.Series:
        """Return a mask of the empty cells and missing-value markers, recording a warning for the markers."""
        cells = self._batch.text(column)
        markers = is_missing_marker(cells)
        self._findings.warnings.add(self._batch, column, markers, "is read as a blank")
        return markers | (cells == "")

    def _page(self, columns: Columns) -> dict[str, pl.Series]:
        """Return `page`, the id that the offers of one page share, and `beside`, an export's list of the others."""
        parsed = {}
        if columns.product:
            self._reject(columns.product, self._label(columns.product) == "", "is not a product")
            ids = self._exported(PAGE) or columns.booking
            parsed["page"] = (
                self._batch.text(ids).set(is_unfilled(self._batch.text(ids)), None) if ids else self._nulls()
            )
        if column := self._exported(BESIDE):
            cells = self._batch.text(column)
            damaged = [cell for cell in cells.unique() if cell and not _lists_offers(cell)]
            self._reject(column, cells.is_in(damaged), "is not as it was exported; export the log again")
            parsed["beside"] = cells.replace("", None)
        return parsed

    def _market(self, column: str | None) -> pl.Series:
        if column is None:
            return self._constant(ONLY_MARKET)
        markets = self._label(column)
        self._reject(column, markets == "", "is not a market")
        self._reject(column, markets == CATCH_ALL_MARKET, "is reserved for the catch-all market")
        return markets

    def _money(self, columns: Columns) -> dict[str, pl.Series]:
        """Return the `markup` column, logged or derived as price minus fare, and `fare` if it is logged."""
        money = {}
        if columns.fare:
            money["fare"] = self._amount(columns.fare, required=columns.price is not None)
        if columns.price:
            money["markup"] = (self._amount(columns.price) - money["fare"]).round(_MARKUP_DECIMALS)
        if columns.markup:
            money["markup"] = self._amount(columns.markup, signed=True).round(_MARKUP_DECIMALS)
        return money

    def _amount(self, column: str, *, required: bool = True, signed: bool = False) -> pl.Series:
        """Parse a column of money amounts, which may be negative only if `signed`."""
        amounts = self.number(column, required=required, currency=self._currency)
        self._reject(column, percentages(self._batch, column) & amounts.is_not_null(), NOT_AN_AMOUNT)
        if self._currency and currency_decimals(self._currency) == 0 and (fractional := amounts % 1 != 0).any():
            grouped = self._batch.text(column).str.contains(r"[.,][0-9]{3}(?:[^0-9]|$)")
            remark = f"is read with decimals, which {self._currency} does not have; check decimal under [file]"
            self._findings.warnings.add(self._batch, column, fractional & grouped, remark)
        self._reject(column, amounts.abs() >= MAX_AMOUNT, "is too large for an amount")
        if not signed:
            self._reject(column, amounts < 0, "is negative")
        return amounts

    def _cost(self, config: Config) -> dict[str, pl.Series]:
        """Return the `cost` column, if one is named. A blank needs `prices.cost`, except in an export of quotes."""
        if not (column := config.columns.cost):
            return {}
        costs = self._amount(column, required=False).round(_MARKUP_DECIMALS)
        if costs.has_nulls() and config.prices.cost is None:
            blank = is_unfilled(self._batch.text(column))
            if is_export(self._batch):
                self._findings.warnings.add(self._batch, column, blank, "is no cost, so its market's mean is assumed")
            else:
                self._reject(column, blank, "is no cost; fill it in, or set prices.cost to stand for a blank")
        return {"cost": costs}

    def _experiment(self, named_propensity: str | None) -> dict[str, pl.Series]:
        """Return the `unit` and `unit_propensity` columns, from those that an export names so, in any file."""
        unit, propensity = self._batch.find(UNIT), self._batch.find(PROPENSITY)
        is_parsed = header_key(named_propensity or "") == header_key(PROPENSITY)
        return {
            "unit": self._batch.text(unit).replace("", None) if unit else self._nulls(),
            "unit_propensity": self._probability(propensity)
            if propensity and not is_parsed
            else self._nulls().cast(pl.Float64),
        }

    def _probability(self, column: str) -> pl.Series:
        probabilities = self.number(column)
        self._reject(column, (probabilities <= 0) | (probabilities > 1), "is not a chance above 0 and at most 1")
        return probabilities

    def _outcome(self, column: str) -> pl.Series:
        booleans = read_booleans(self._batch.text(column))
        self._reject(column, booleans.is_null(), "is not yes or no")
        if means_no_sale(column):
            self._findings.reader_notes.append(
                f'A yes in "{column}" is read as a sale, but the name says the opposite. If a yes means that the offer '
                "was not taken, every price will be wrong: add a column with yes and no swapped, and name that one in "
                "columns.accepted."
            )
        return booleans

    def _weight(self, column: str | None) -> dict[str, pl.Series]:
        """Return the `weight` column, if one is named. An export has a row for each offer, so its blank is 1."""
        if not column:
            return {}
        if not is_export(self._batch):
            self._batch.require({column: "columns.weight"})
        elif not self._batch.find(column):
            return {"weight": self._constant(1.0)}
        weights = self._notation.numbers(self._batch, column)
        if is_export(self._batch):
            weights = weights.set(self._batch.text(column) == "", 1.0)
        invalid = weights.is_null() | (weights < 0) | (weights > _MAX_WEIGHT)
        self._reject(column, invalid, f"is not a number of offers from 0 to {_MAX_WEIGHT:,}; write 1 for a single one")
        warn = partial(self._findings.warnings.add, self._batch, column)
        warn(weights == 0, "stands for no offer, so its row is left out")
        warn((weights > 0) & (weights < 1), "is less than one offer; for a row kept with the chance 0.1, write 10")
        return {"weight": weights}

    def _seek_weights(self, config: Config, sold: pl.Series) -> None:
        """Look for weights that the config lacks, until a batch has had both outcomes."""
        if config.columns.weight is None and not self._findings.weights_sought:
            self._findings.weights_sought = sold.any() and not sold.all()
            self._findings.reader_notes += unread_weight_warnings(self._batch, config, sold.to_numpy())

    def _flag(self, *columns: str | None) -> pl.Series:
        """Whether any of the yes/no columns that the batch has says yes. A blank is no."""
        flags = self._constant(False)
        for column in columns:
            if column and self._batch.find(column):
                booleans = read_booleans(self._batch.text(column))
                self._reject(column, booleans.is_null() & ~self._blanks(column), "is not yes or no")
                flags |= booleans.fill_null(False)
        return flags

    def _quantity(self, named: str | None, sold: pl.Series) -> pl.Series:
        """The number sold in each row, from the config's column or else an export's own. A sale's blank is 1."""
        # In an export from before quantities, a column of that name is a feature.
        own = self._exported(MARKUP_CHANGED) and (self._exported(SPARE_QUANTITY) or self._exported(QUANTITY))
        quantity = self._constant(1.0)
        for column in (own, named):
            if column and self._batch.find(column):
                numbers = self.number(column)
                invalid = (numbers % 1 != 0) | (numbers < 1) | (numbers > _MAX_QUANTITY)
                self._reject(
                    column, sold & invalid, f"is not a sale's quantity: a whole number, 1 to {_MAX_QUANTITY:,}"
                )
                quantity = numbers.zip_with(numbers.is_not_null(), quantity)
        return quantity.zip_with(sold, self._constant(0.0))

    def _exported(self, column: str) -> str | None:
        """The name of one of COAT's own columns, if the batch is an export that has it."""
        return self._batch.find(column) if is_export(self._batch) else None

    def _constant(self, value: str | float) -> pl.Series:
        return pl.repeat(value, len(self._batch), eager=True)

    def _nulls(self) -> pl.Series:
        return pl.repeat(None, len(self._batch), dtype=pl.String, eager=True)

    def _day(self, column: str) -> pl.Series:
        days = self._notation.days(self._batch, column)
        self._reject(column, days.is_null(), NOT_A_DATE)
        return days

    def _derive(self, derived: dict[str, Derivation], offer_date: str | None) -> None:
        """Add the derived features to the batch as columns."""
        self._batch, invalid = DerivedColumns(self._batch, self._notation, self._findings).add(derived)
        for source, rows in invalid.items():
            is_reported = header_key(source) == header_key(offer_date or "")
            self._reject(source, rows & ~self._bad if is_reported else rows, NOT_A_DATE)

    def _label(self, column: str) -> pl.Series:
        """Return a column as text, rejecting cells that a policy could not store as names."""
        labels = self._batch.text(column)
        self._reject(column, labels.str.len_chars() > MAX_NAME, f"is longer than {MAX_NAME} characters")
        self._reject(column, labels.str.contains("\0", literal=True), "holds a NUL character")
        self._reject(column, is_error_value(labels), "is a spreadsheet's error, not a value")
        return labels

    def _feature(self, feature: Feature) -> pl.Series:
        """Parse a feature as numbers or labels. An ordered feature may take only its declared values."""
        if feature.type == "number":
            unit = feature.unit or self._units.of(self._batch, feature.name)
            if unit:
                return self._hours(feature.name, unit, feature.unit is not None)
            return self.number(feature.name, currency=self._currency_if_signed(feature.name))
        labels = self._label(feature.name)
        if feature.type == "ordered":
            unknown = labels.is_in([label for label in labels.unique() if feature.level(label) is None])
            self._reject(feature.name, unknown, "is not among the feature's values in the config")
        return labels

    def _reject_unlike_quotes(self, column: str, numbers: pl.Series) -> None:
        """Reject a feature's cells like `€1.234` if the column reads them with decimals, since a quote would not."""
        if not self._batch.cells(column).dtype.is_numeric():
            unlike = (signed_thousands(self._batch.text(column)) != numbers).fill_null(False)
            self._reject(column, unlike, "has decimals here, but would be thousands in a quote; leave out its sign")

    def _currency_if_signed(self, column: str) -> str | None:
        """The batch's currency if the column's first cells show that it holds amounts."""
        return self._currency if has_signs(self._batch.slice(0, _SIGN_ROWS).text(column)) else None

    def _hours(self, column: str, unit: Unit, is_declared: bool) -> pl.Series:
        """Parse a column of times or durations. A bare number is hours only if the config declares the unit."""
        hours = read_hours(self._batch.text(column), unit, plain=is_declared)
        if hours.has_nulls():
            problem = f"is not a {unit} like {format_quantity(8.5, unit)}"
            advice = "" if is_declared else ", as the column's first cells are; if they mislead, set the feature's unit"
            self._reject(column, hours.is_null() & ~self._blanks(column), problem + advice)
        return hours

    def _context(self, column: str, currency: str | None) -> pl.Series:
        """Return a context column as text, with formatted numbers rewritten in plain notation.

        It stays text because whether it is numeric can be decided only from all of a market's rows.
        """
        cells, numbers = self._batch.text(column), self._notation.numbers(self._batch, column, currency)
        if numbers.has_nulls():
            markers = is_missing_marker(cells)
            words = numbers.is_null() & ~markers & (cells != "")
            if words.sum() < numbers.count():
                warn = self._findings.warnings.add
                warn(self._batch, column, markers, "is read as a blank among numbers")
                warn(self._batch, column, words, "is not a number, so its market reads the column as categories")
        rewritten = numbers.is_not_null() & numbers.ne_missing(plain_numbers(cells))
        return numbers.cast(pl.String).zip_with(rewritten, cells) if rewritten.any() else cells

    def _reviewed(self, column: str) -> pl.Series:
        """Return a column of the fairness review as text. An export may lack it, and then has blanks."""
        if not self._batch.find(column):
            return self._constant("")
        return self._context(column, self._currency_if_signed(column)).str.slice(0, MAX_NAME).str.replace_all("\0", "")

    def _reject(self, column: str, bad: pl.Series, problem: str) -> None:
        """Record `problem` for the cells that `bad` selects, and mark their rows as bad."""
        self._findings.errors.add(self._batch, column, bad, problem)
        self._bad |= bad.fill_null(False)
