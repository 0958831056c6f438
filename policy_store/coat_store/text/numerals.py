"""The grammar of numbers written as text: their value, and the currency that their sign or code names.

The patterns suit both Python's `re` and Polars, so that a log's column and a quote's value are read alike.
"""

import math
import re
import unicodedata
from functools import lru_cache

from babel.numbers import list_currencies

from coat_store.text.money import implied_decimals

_DOLLARS = (
    "USD ARS AUD BBD BMD BND BRL BSD BZD CAD CLP COP CUP CVE DOP FJD GYD HKD JMD KYD LRD MOP MXN NAD NIO NZD SBD SGD "
    "SRD TOP TTD TWD UYU WST XCD"
)
# The currencies that each sign may stand for. It is a table so that no release of Babel changes what is refused.
_SIGNS = {
    sign: frozenset(codes.split())
    for signs, codes in {
        "$": _DOLLARS, "US$": "USD", "A$ AU$": "AUD", "C$": "CAD NIO", "CA$": "CAD", "HK$": "HKD", "MX$": "MXN",
        "NT$": "TWD", "NZ$": "NZD", "R$": "BRL", "RD$": "DOP", "S$ SG$": "SGD", "EC$": "XCD", "€": "EUR",
        "£": "GBP EGP FKP GIP LBP SHP SSP SYP", "E£": "EGP", "¥": "JPY CNY", "JP¥ 円": "JPY", "CN¥": "CNY",
        "元": "CNY TWD HKD MOP", "₹": "INR", "Rs Rs.": "INR LKR MUR NPR PKR SCR", "₩": "KRW KPW", "₽": "RUB",
        "₺": "TRY", "₪": "ILS", "₫": "VND", "฿": "THB", "₱": "PHP", "₴": "UAH", "₦": "NGN", "₸": "KZT", "₾": "GEL",
        "₼": "AZN", "kr kr.": "DKK ISK NOK SEK", "Fr.": "CHF", "zł": "PLN", "Kč": "CZK", "Ft": "HUF",
        "lei": "RON MDL", "Rp Rp.": "IDR", "RM": "MYR",
    }.items()
    for sign in signs.split()
}  # fmt: skip
CURRENCY_CODES = frozenset(list_currencies())
_LONGEST_TEXT = 64
_GROUP_DIGITS = 3
_BOOLEANS = {"true": 1.0, "false": 0.0}

_SYMBOLS = "$¢-¥\u058f\u060b\u09f2\u09f3\u0af1\u0bf9\u0e3f\u17db\u20a0-\u20c0"  # Unicode's currency symbols.
_WORDS = sorted((re.escape(sign) for sign in _SIGNS if sign[0].isalpha() and "$" not in sign), key=len, reverse=True)
_MARK = rf"[A-Za-z]{{0,4}}[{_SYMBOLS}]|(?i:{'|'.join(sorted(CURRENCY_CODES))})|{'|'.join(_WORDS)}"
_MARKED = re.compile(rf"[(+-]?\s*({_MARK})?[0-9.,'\u2019\s()+-]*({_MARK})?\s*[)-]?")

REWRITES = (
    ("[\u2212\u2013]", "-"),
    (rf"^([(+-]?)\s*(?:{_MARK})\s*|\s*(?:{_MARK})\s*([)-]?)$", r"\1\2"),
    (r"^\(\s*(.*?)\s*\)$", r"-\1"),
    (r"^([0-9].*[0-9]|[0-9])\s*-$", r"-\1"),
    (r"^([+-])\s+", r"\1"),
    (r"\s*%$", "e-2"),
)
"""Each is applied once, in order, to stripped text in NFKC. They undo a currency, `(12)`, `12-` and a percentage."""
GROUP_SEPARATOR = {".": r"[\s'\u2019,]", ",": r"[\s'\u2019.]"}
"""By decimal mark."""
FORM = {
    # Groups are of three digits, or of two before the last as in India. That is what tells 1,5 from 1,500.
    decimal: rf"^[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+{group}[0-9]{{3}})"
    rf"(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?$"
    for decimal, group in GROUP_SEPARATOR.items()
}
"""By decimal mark, what a number looks like after the `REWRITES`."""


def parse_number(text: str) -> float | None:
    """The finite number that the text plainly is, or None.

    It reads what a file's cell may hold, such as `$1,234.50`, `2,5`, `(12)`, `7%`, `true` and full-width digits. A lone
    point is a decimal point. `1,234` is None, since only a file's other cells could say what its comma means.
    Beside a currency with fewer than three decimals, as in `$1,234` or `1.234 €`, either one separates thousands.
    """
    number = _float(text)
    if number is not None or len(text) > _LONGEST_TEXT:
        return number
    text = _plain(text)
    if (number := _BOOLEANS.get(text.casefold(), _float(text))) is not None:
        return number
    marks = _marks(text)
    for pattern, replacement in REWRITES:
        text = re.sub(pattern, replacement, text, count=1)
    forms = (group for decimal, group in GROUP_SEPARATOR.items() if re.match(FORM[decimal], text))
    readings = [each for group in forms if (each := _float(re.sub(group, "", text).replace(",", "."))) is not None]
    if readings and marks and _has_few_decimals(marks[0]):
        return max(readings, key=abs)
    return readings[0] if readings and ("," not in text or len(set(readings)) == 1) else None


def foreign_mark(text: str, currency: str) -> str | None:
    """The sign or code beside an amount, or standing alone, if it cannot mean `currency`: `€` in `€12` for USD."""
    marks = _marks(_plain(text)) if len(text) <= _LONGEST_TEXT else []
    return next((mark for mark in marks if currency not in _currencies(mark, currency)), None)


@lru_cache(maxsize=4096)
def currencies_named(cell: str) -> frozenset[str]:
    """The currencies that a sign or code may mean, alone or beside an amount. Empty if the cell has none."""
    if not (foreign_mark(cell, "USD") or foreign_mark(cell, "EUR")):  # No mark can mean both.
        return frozenset()
    return frozenset(code for code in CURRENCY_CODES if not foreign_mark(cell, code))


def _currencies(mark: str, expected: str) -> frozenset[str]:
    """The currencies that a mark may mean. A sign not in the table may mean `expected`, unless that has another."""
    if mark in _SIGNS or mark.upper() in CURRENCY_CODES:
        return _SIGNS.get(mark, frozenset({mark.upper()}))
    prefixed = len(mark) > 1 and expected.startswith(mark[:2].rstrip(mark[-1]))
    return frozenset({expected} if prefixed or not any(expected in codes for codes in _SIGNS.values()) else ())


def _has_few_decimals(mark: str) -> bool:
    """Whether no currency that the mark may mean is written with as many decimals as a group has digits."""
    return all(implied_decimals(code) < _GROUP_DIGITS for code in _SIGNS.get(mark, [mark.upper()]))


def _marks(text: str) -> list[str]:
    found = _MARKED.fullmatch(text)
    return list(filter(None, found.groups())) if found else []


def _plain(text: str) -> str:
    return re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", text)).strip()


def _float(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
