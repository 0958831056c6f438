"""What a number format does to a cell's meaning: `0%`, `[$€-407]#,##0.00`, `0000`, `#,##0,` (ECMA-376, 18.8.31)."""

import re
from dataclasses import dataclass
from locale import windows_locale

from babel.numbers import get_territory_currencies

from coat_store.text.numerals import CURRENCY_CODES, currencies_named

BUILT_IN = {1: "0", 2: "0.00", 3: "#,##0", 4: "#,##0.00", 9: "0%", 10: "0.00%"} | {
    # These show the currency of whoever opens the file, so they state none.
    **dict.fromkeys((5, 6, 37, 38, 41, 42), "#,##0"),
    **dict.fromkeys((7, 8, 39, 40, 43, 44), "#,##0.00"),
}
"""The formats of numbers that a workbook names by id alone."""

_STORED_DECIMALS = 9  # As many as fastexcel gives any other number.
_LONGEST_CODE = 255
# Text that is printed as it stands; padding, a colour or a condition; or one character of the pattern.
_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[(?![hms]+\])[^\]]*\]|(general|.)', re.I | re.S)
_PATTERN_CHARACTERS = set("0#?.,%/@dmyhse")
_PRINTED = "'"
"""Stands in a pattern for printed text."""
_MAGNITUDES = {1: r"k|t|tsd|th|thousands?|千", 2: r"m|mm|mn|mio|millions?|百万", 3: r"b|bn|mrd|billions?"}
_THREE_DECIMALS = re.compile(r"\.[0-9]{3}$")


@dataclass(frozen=True)
class NumberFormat:
    """How a format shows a number. Thousands separators, colours and brackets for a minus change no meaning."""

    code: str
    is_misleading: bool = False
    """Whether the screen shows another value than the stored one, or none."""
    percent: int | None = None
    """For a percentage, what the stored number is multiplied by: 100, or 1 if the sign is only printed."""
    currency: str = ""
    digits: int = 1
    """How many digits a whole number is padded to."""
    decimals: int | None = None
    """To how many the screen rounds, if it does."""

    @property
    def changes_meaning(self) -> bool:
        return self.is_misleading or bool(self.percent or self.currency) or self.digits > 1

    def show(self, stored: float, *, exact: bool) -> str | None:
        """The number with a decimal point and all its decimals, as `25%`, `€12.5` or `007`.

        None if the format misleads, or rounds a number that must be `exact`.
        """
        number = round(stored * (self.percent or 1), _STORED_DECIMALS)
        is_rounded = self.decimals is not None and round(number, self.decimals) != number
        if self.is_misleading or (exact and is_rounded):
            return None
        text = f"{abs(number):.{_STORED_DECIMALS}f}".rstrip("0").rstrip(".").zfill(self.digits)
        if self.currency:
            # Beside a sign, three decimals would be read as a group of thousands.
            text = self.currency + " " * self.currency[-1].isalpha() + _THREE_DECIMALS.sub(r"\g<0>0", text)
        return "-" * (number < 0) + text + "%" * bool(self.percent)


def read_format(code: str) -> NumberFormat:
    """Interpret a format by its first section, which is the one for positive numbers."""
    pattern, printed = _first_section(code[:_LONGEST_CODE])
    if code and not (pattern or printed) and "[" not in code:
        return NumberFormat(code, is_misleading=True)
    if re.search("[dmyhs]", pattern):  # fastexcel reads dates, but not one shown as only its weekday or month.
        return NumberFormat(code, is_misleading=re.fullmatch("'*(?:d{3,4}|m{3,4})'*", pattern) is not None)
    if not re.search("[0#?]", pattern) or re.search("[e/]", pattern):
        return NumberFormat(code)
    words = [word for text in printed for word in re.findall(r"[^\s()\-+/]+", text)]
    marks = [mark for word in words for mark in _marks(word)]
    currency = next((mark for mark in marks if _is_currency(mark)), "") or _locales_currency(code)
    scaled_by = len(re.findall(r",(?=,*(?:[.%']|$))", pattern))
    named = next((n for n, names in _MAGNITUDES.items() for mark in marks if re.fullmatch(names, mark, re.I)), 0)
    digits = pattern.strip(_PRINTED)
    whole, _, fraction = digits.partition(".")
    # A printed point or digit makes 2500 look like 25.00. Before "##0", a printed point or comma only groups digits.
    has_point = _PRINTED in whole and not whole.endswith("#0") and any(text in (".", ",") for text in printed)
    adds_digits = has_point or any(re.fullmatch(r"[.,']?[0-9]+", text.strip()) for text in printed)
    is_conditional = re.search(r"\[[<>=]", code) is not None
    return NumberFormat(
        code,
        # Without a scale, a printed "m" or "t" is likelier to be a unit than a magnitude.
        is_misleading=adds_digits or (scaled_by != named and (scaled_by > 0 or "k" in map(str.lower, marks))),
        percent=100 if "%" in pattern else 1 if "%" in marks else None,
        currency=currency,
        digits=len(digits) if set(digits) == {"0"} and not printed else 1,
        decimals=None if is_conditional else len(re.findall("[0#?]", fraction)) - 3 * scaled_by,
    )


def _first_section(code: str) -> tuple[str, list[str]]:
    """The section's pattern in lower case, and each run of the text that it prints."""
    pattern, printed = "", list[str]()
    for quoted, escaped, currency, bare in _TOKEN.findall(code):
        if bare == ";":
            break
        if bare.lower() == "general":
            pattern += "0.#########"
        elif bare.lower() in _PATTERN_CHARACTERS:
            pattern += bare.lower()
        elif text := quoted or escaped or currency or bare:
            if not pattern.endswith(_PRINTED):
                pattern += _PRINTED
                printed.append("")
            printed[-1] += text
    return pattern, printed


def _locales_currency(code: str) -> str:
    """The currency of the locale that a format gives with a sign that COAT does not know, as in `[$R-1C09]`."""
    found = re.search(r"\[\$[^\]-]+-([0-9A-Fa-f]{1,4})\]", code)
    territory = windows_locale.get(int(found[1], 16), "").partition("_")[2] if found else ""
    # In a country that has the euro, an unknown sign is that of its former currency.
    return next((each for each in get_territory_currencies(territory) if each != "EUR"), "")


def _marks(word: str) -> list[str]:
    """A printed word without its full stop, or its two parts if it joins a magnitude to a currency, as `k€` does."""
    if re.fullmatch(r"[kKMT](?:\W|[A-Z]{3})", word) and _is_currency(word[1:]):
        return [word[0], word[1:]]
    return [word if word == "Fr." else word.rstrip(".")]


def _is_currency(word: str) -> bool:
    """Whether a word is a currency's sign, or its code in capitals: `all` and `try` are words too."""
    if re.fullmatch("[A-Za-z]{3}", word) and word.upper() in CURRENCY_CODES:
        return word.isupper()
    return bool(word and currencies_named(f"{word} 1"))
