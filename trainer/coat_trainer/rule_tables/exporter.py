"""Exports policies as a rule table in CSV, xlsx or JSON."""

import csv
import json
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import TypeAlias

from xlsxwriter import Workbook

from coat_store.errors import InputError
from coat_store.policy.policy import Policy
from coat_trainer.files.atomic_write import output_suffix, staged
from coat_trainer.files.batch import spelling_key
from coat_trainer.files.layout import MAX_SHEET_ROWS
from coat_trainer.files.writer import MAX_CELL_CHARACTERS
from coat_trainer.rule_tables.cell_text import (
    DEFAULT_ROW,
    FORMAT,
    LEADING,
    NEAREST,
    TRAILING,
    condition_header,
    write_name,
)
from coat_trainer.rule_tables.conditions import ANY, write_condition

_WIDEST_COLUMN = 48

_Row: TypeAlias = dict[str, str | int | Decimal | None]
"""By header, in the order of the columns."""


def export_table(policies: Sequence[Policy], out: Path) -> None:
    """Write the policies to `out` atomically, in the format that its suffix names."""
    writers = {".csv": _write_csv, ".xlsx": _write_workbook, ".json": _write_json}
    write = writers[output_suffix(out, writers)]
    if not policies:
        raise InputError("There is no policy to export. Give a run in which a market was trained.")
    tested = (
        condition_header(feature.name)
        for policy in policies
        for feature in policy.features
        if any(feature.name in rule.when for rule in policy.rules)
    )
    headers = {spelling_key(header): header for header in tested}
    rows = [row for policy in policies for row in _rows(policy, headers)]
    with staged(out) as draft:
        write(rows, draft)


def _rows(policy: Policy, headers: dict[str, str]) -> Iterator[_Row]:
    """One row for each of the policy's rules, and then its default row."""
    shared: _Row = dict.fromkeys((*LEADING, *headers.values(), *TRAILING))
    shared |= {"product": write_name(policy.product), "market": write_name(policy.market)}
    shared |= {"currency": policy.currency, "format": FORMAT}
    for number, rule in enumerate(policy.rules, 1):
        row = shared | dict.fromkeys(headers.values(), ANY)
        for feature in policy.features:
            if feature.name in rule.when:
                header = headers[spelling_key(condition_header(feature.name))]
                row[header] = write_condition(feature, rule.when[feature.name])
        bookings = rule.evidence.bookings if rule.evidence else None
        yield row | {"rule": number, "markup": policy.money(rule.markup), "bookings": bookings}
    fallback = NEAREST if policy.unseen == "nearest" else policy.money(policy.default_markup)
    yield shared | {"rule": DEFAULT_ROW, "markup": fallback}


def _write_csv(rows: Sequence[_Row], file: Path) -> None:
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    with file.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _write_json(rows: Sequence[_Row], file: Path) -> None:
    rules = [{header: cell for header, cell in row.items() if header != "format"} for row in rows]
    text = json.dumps({"format": FORMAT, "rules": rules}, ensure_ascii=False, indent=2, default=str)
    file.write_text(text + "\n", encoding="utf-8")


def _write_workbook(rows: Sequence[_Row], file: Path) -> None:
    """Write one formatted sheet, ready to filter and print."""
    widths = [max(len(header), *(len(str(row[header] or "")) for row in rows)) for header in rows[0]]
    if len(rows) > MAX_SHEET_ROWS or max(widths) > MAX_CELL_CHARACTERS:
        raise InputError("The table has more rows, or a longer cell, than a sheet can hold. Write .csv or .json.")
    with Workbook(file, {"constant_memory": True, "tmpdir": str(file.parent)}) as book:
        sheet = book.add_worksheet("Rules")
        sheet.freeze_panes(1, len(LEADING))
        sheet.autofilter(0, 0, len(rows), len(widths) - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
        heading = book.add_format({"bold": True, "font_color": "white", "bg_color": "#1F3A5F"})
        for column, (header, width) in enumerate(zip(rows[0], widths, strict=True)):
            sheet.set_column(column, column, min(width + 4, _WIDEST_COLUMN))
            sheet.write_string(0, column, header, heading)
        style_of = cache(lambda *look: book.add_format(_style(*look)))
        for number, row in enumerate(rows, 1):
            for column, (header, cell) in enumerate(row.items()):
                style = style_of(header in TRAILING, row["rule"] == DEFAULT_ROW, _number_format(header, cell))
                if isinstance(cell, int | Decimal):
                    sheet.write_number(number, column, cell, style)
                elif cell:
                    sheet.write_string(number, column, cell, style)
                else:
                    sheet.write_blank(number, column, None, style)


def _number_format(header: str, cell: object) -> str:
    """The cell's Excel number format."""
    if isinstance(cell, Decimal):
        decimals = len(str(cell).partition(".")[2])
        return f"#,##0.{'0' * decimals}" if decimals else "#,##0"
    # Text format keeps what the analyst types into a condition from becoming a date or a formula.
    return "General" if header in ("rule", *TRAILING) else "@"


def _style(right: bool, closes_market: bool, number_format: str) -> dict[str, object]:
    style = {"num_format": number_format, "align": "right" if right else "left", "valign": "top", "text_wrap": True}
    return style | ({"italic": True, "bg_color": "#EEF2F6", "bottom": 1} if closes_market else {})
