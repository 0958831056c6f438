"""What a load did, as a document and in words."""

from collections.abc import Iterator, Mapping

from coat_store.workflows.outcome_loading import LoadCounts

_LINES = {
    "passenger_rows": "Rows added up as passengers of one sale: {:,}.",
    "repeated_rows": "Rows that a later one repeats or replaces: {:,}. If they are passengers, give --rows add.",
    "refund_rows": "Rows taken for refunds: {:,}.",
    "repeated_refunds": "Refunds that had been loaded before, and count once: {:,}.",
    "unknown": "Unknown ids: {:,}. Their outcomes are kept, and count if the quotes arrive.",
    "pruned": "Left out, as older than the pruned part of the log: {:,}. `coat monitor` counts their sales.",
    "other_product": "Left out, as another product's: {:,}.",
    "bad_rows": "Bad rows left out: {:,}. Correct them and load the file again; nothing counts twice.",
}
_WARNINGS = {
    "unchecked_markups": (
        "Markups left out: {:,}. Each names a currency, and its quote is not in the log to check that against. "
        "Load the file again if the quotes arrive."
    ),
    "unchecked_refunds": (
        "Quotes with a refund's amount that are not in the log, to say how many items it pays for: {:,}. "
        "Load the file again if the quotes arrive."
    ),
    "impossible_amounts": (
        "Amounts that cannot be right for their quotes, such as cents or a line's total: {:,}. They count at the "
        "quoted markup. `coat log amounts` lists them; load a corrected file to replace them."
    ),
    "differing_amounts": (
        "Amounts that differ from their quotes, as when net of tax or commission: {:,}. They count as revenue. They "
        "are not taken for the price offered, unless refusals report such amounts too."
    ),
    "lowered_quantities": (
        "Sales that now have fewer items than were reported before: {:,}. A file replaces a quote's quantity, so give "
        "all its passengers in one file."
    ),
    "outranked": (
        "Quotes of which a later report says otherwise, and stands: {:,}. A date with no time is midnight, and an "
        "undated report has the time that it arrived. To correct them, give a later reported_at, or none."
    ),
    "further_refunds": (
        "Refunds added to a quote's earlier ones, with no date or ticket to tell them apart: {:,}. If your files "
        "repeat refunds, give --refunds repeated, and correct these with a refunded_quantity column."
    ),
    "excessive_refunds": "Quotes of which more is given back than was sold: {:,}. They count as wholly refunded.",
}


class LoadReport(LoadCounts):
    """What became of a file's rows. `rows` is the sum of `bad_rows` and the counts before it."""

    bad_rows: int
    rows: int
    passenger_rows: int
    repeated_rows: int
    refund_rows: int
    repeated_refunds: int
    further_refunds: int
    excessive_refunds: int
    impossible_amounts: int
    differing_amounts: int
    lowered_quantities: int
    outranked: int
    unchecked_markups: int
    unchecked_refunds: int
    problems: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, counts: Mapping[str, int], problems: list[str], warnings: list[str]) -> "LoadReport":
        """The report with these counts, and a warning for each that calls for one."""
        rows = sum(counts.get(name, 0) for name in (*LoadCounts.model_fields, "bad_rows"))
        rest = {"rows": rows, "problems": problems, "warnings": [*warnings, *_in_words(_WARNINGS, counts)]}
        return cls.model_validate({**dict.fromkeys(cls.model_fields, 0), **counts, **rest})

    def in_words(self) -> str:
        first = f"Rows: {self.rows:,}. Matched to a quote: {self.matched:,}."
        return "\n".join([first, *_in_words(_LINES, dict(self))])


def _in_words(sentences: Mapping[str, str], counts: Mapping[str, int]) -> Iterator[str]:
    return (words.format(counts[name]) for name, words in sentences.items() if counts.get(name))
