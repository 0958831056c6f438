"""Inference of each column's role (outcome, markup, fare, market and so on) from its name and profile.

If a required role is ambiguous, the error asks for the flag that sets it.
"""

import shlex
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from coat_store.errors import InputError
from coat_trainer.config_inference import vocabulary
from coat_trainer.config_inference.column_profiles import ColumnProfile, LogProfile, lenient_numbers
from coat_trainer.config_inference.currencies import is_amounts_currency
from coat_trainer.offers.reading.outcome_names import means_no_sale
from coat_trainer.offers.reading.weight_columns import WeightColumn, weight_columns
from coat_trainer.parsing.cells import read_booleans
from coat_trainer.parsing.currencies import is_currency_header

# A ticket's number, too, is one that only sales have, but it is larger than this.
_MAX_PROPOSED_QUANTITY = 50


def infer_roles(log: LogProfile, given: Mapping[str, str]) -> dict[str, str]:
    """Return the config's `[columns]` table: the roles `given` by the user, and those that can be inferred.

    An optional role is assigned only if exactly one column is the best match.
    """
    log.sample.require({name: f"--{role}" for role, name in given.items() if name})
    roles = {role: name and (log.sample.find(name) or name).strip() for role, name in given.items()}

    def unassigned() -> list[ColumnProfile]:
        return [profile for profile in log.columns if profile.name not in roles.values()]

    questions = []
    try:
        roles["accepted"] = roles.get("accepted") or _infer_outcome(unassigned())
    except InputError as error:
        questions.append(str(error))
    try:
        roles |= _infer_money_roles_beside_cost(log, unassigned(), roles)
    except InputError as error:
        questions.append(str(error))
    if questions:
        raise InputError(" ".join(questions))
    roles |= _infer_weight(log, roles)
    for role, matches in (
        ("market", _is_market),
        ("date", _is_date),
        ("propensity", _is_propensity),
    ):
        candidates = [column for column in unassigned() if matches(column)]
        best = _with_name_words(candidates, {role}) or candidates
        if role not in roles and len(best) == 1:
            roles[role] = best[0].name
    for role, candidates in (
        ("date", [] if any(map(_is_date, unassigned())) else [each for each in unassigned() if _is_sale_date(each)]),
        ("quantity", _quantity_columns(log, unassigned(), roles["accepted"])),
        ("cost", _cost_columns(log, unassigned(), roles["accepted"])),
        ("refunded", [column for column in unassigned() if _is_refunded(column)]),
    ):
        if role not in roles and len(candidates) == 1:
            roles[role] = candidates[0].name
    # Of several, any one beats none: the parser refuses or warns where the others disagree with it.
    if currencies := [column.name for column in unassigned() if is_amounts_currency(column)]:
        roles["currency"] = max(currencies, key=is_currency_header)
    return roles


def role_doubts(log: LogProfile, roles: Mapping[str, str], given: Mapping[str, str]) -> Iterator[str]:
    """Yield a warning for each guess that would make every price wrong if it were, and that rests on little."""
    outcome = roles["accepted"]
    words = ColumnProfile(outcome).words - vocabulary.ABOUT_AN_OUTCOME
    if "accepted" not in given and not words <= vocabulary.ACCEPTED - vocabulary.UNSURE_OUTCOME:
        yield (
            f'Guessed that a yes in "{outcome}" means that the offer was taken. If it does not, every price will be '
            "wrong: run coat init again with --force --accepted COLUMN."
        )
    for found in _possible_weights(log, roles):
        yield f"{found.doubt} If so, run coat init again with --force --weight {shlex.quote(found.name)}."


def _infer_weight(log: LogProfile, roles: Mapping[str, str]) -> dict[str, str]:
    """Return the role of the column that plainly holds the number of offers in a row, if one does."""
    plain = [ColumnProfile(found.name) for found in _possible_weights(log, roles) if found.is_plain]
    if len(plain) > 1:
        raise _ambiguous_role("holds the number of offers that a row stands for", "--weight COLUMN", plain)
    return {"weight": plain[0].name} if plain else {}


def _possible_weights(log: LogProfile, roles: Mapping[str, str]) -> list[WeightColumn]:
    """Return the columns that may hold the number of offers in a row, unless `roles` have settled it."""
    if "weight" in roles:
        return []
    sold = _sold(log, roles["accepted"]).to_numpy()
    return list(weight_columns(log.sample, roles["accepted"], sold, roles.values()))


def _with_name_words(columns: Sequence[ColumnProfile], words: frozenset[str] | set[str]) -> list[ColumnProfile]:
    """Return the columns whose names contain any of the words."""
    return [profile for profile in columns if profile.words & words]


def _infer_outcome(unassigned: Sequence[ColumnProfile]) -> str:
    """Return the name of the outcome column: the only boolean column whose name suggests acceptance."""
    opposites = [profile.name for profile in unassigned if profile.is_boolean and means_no_sale(profile.name)]
    booleans = [profile for profile in unassigned if profile.is_boolean and profile.name not in opposites]
    likely = _with_name_words(booleans, {"accepted"}) or _with_name_words(booleans, vocabulary.ACCEPTED)
    if len(likely) != 1:
        error = _ambiguous_role(
            "says whether the offer was accepted (yes or no)", "--accepted COLUMN", likely or booleans
        )
        if opposites and not likely:
            raise InputError(
                f'{error} A yes in "{opposites[0]}" seems to mean the opposite of a sale. If that is the outcome, add '
                "a column with its yes and no swapped."
            )
        raise error
    return likely[0].name


def _infer_money_roles_beside_cost(
    log: LogProfile, unassigned: Sequence[ColumnProfile], roles: Mapping[str, str]
) -> dict[str, str]:
    """Return `roles` with the money columns. One named `cost` is what the buyer paid only if no other can be."""
    try:
        return _infer_money_roles(log, [column for column in unassigned if not _is_cost(column)], roles)
    except InputError:
        return _infer_money_roles(log, [column for column in unassigned if not _is_bid_price(column)], roles)


def _infer_money_roles(
    log: LogProfile, unassigned: Sequence[ColumnProfile], roles: Mapping[str, str]
) -> dict[str, str]:
    """Return `roles` with the money columns added: a markup and perhaps a fare, or a price and a fare."""
    numbers = [column for column in unassigned if column.is_number and not column.is_boolean]
    money = [
        column
        for column in _with_name_words(numbers, vocabulary.MONEY)
        if not column.words & vocabulary.AFTER_THE_OFFER
    ]
    found = dict(roles)
    markups = _with_name_words(money, {"markup"}) or _with_name_words(money, vocabulary.MARKUP)
    if not found.keys() & {"markup", "price"} and len(markups) == 1:
        found["markup"] = markups[0].name
        money.remove(markups[0])

    def median(name: str) -> float:
        return float(lenient_numbers(log.sample.text(name)).to_frame().median().item() or 0)

    fares = sorted(_with_name_words(money, vocabulary.BASE), key=lambda column: median(column.name))
    # Of just two fares, the cheaper is the base and the dearer is the offer.
    is_pair = not found.keys() & {"markup", "price"} and fares and len(money) == len(("fare", "price"))
    if "fare" not in found and (len(fares) == 1 or is_pair):
        found["fare"] = fares[0].name
        money.remove(fares[0])
    if not found.keys() & {"markup", "price"}:
        if len(money) != 1:
            flags = "--markup COLUMN, or --price COLUMN and --fare COLUMN"
            raise _ambiguous_role("holds what the offer cost", flags, money or numbers)
        includes_fare = "fare" in found and median(money[0].name) >= median(found["fare"])
        found["price" if includes_fare else "markup"] = money[0].name
    if "price" in found and "fare" not in found:
        raise _ambiguous_role("holds the fare that the price includes", "--fare COLUMN", money or numbers)
    return found


def _quantity_columns(log: LogProfile, unassigned: Sequence[ColumnProfile], outcome: str) -> list[ColumnProfile]:
    """Return the columns that may hold the number sold: counts that only sales have, or else any called a quantity.

    A count that refusals have too, such as `seats`, describes the booking.
    """
    sold = _sold(log, outcome)
    of_sales, named = [], []
    for column in _with_name_words(unassigned, vocabulary.ITEMS):
        numbers = lenient_numbers(log.sample.text(column.name))
        if (
            not column.is_number
            or column.words & (vocabulary.MONEY | vocabulary.IDENTIFIER)
            or (numbers % 1 != 0).any()
        ):
            continue
        if column.words & vocabulary.NUMBER_SOLD and column.words <= vocabulary.NUMBER_SOLD | vocabulary.ACCEPTED:
            named.append(column)
        is_count = 0 < (numbers.filter(sold).to_frame().median().item() or 0) <= _MAX_PROPOSED_QUANTITY
        if is_count and not (numbers.filter(~sold) > 0).any():
            of_sales.append(column)
    return _with_name_words(of_sales, vocabulary.NUMBER_SOLD) or of_sales or named


def _sold(log: LogProfile, outcome: str) -> pl.Series:
    return read_booleans(log.sample.text(outcome)).fill_null(False)


def _cost_columns(log: LogProfile, unassigned: Sequence[ColumnProfile], outcome: str) -> list[ColumnProfile]:
    """Return the columns that may hold what a sale costs. One that only sales have is not known at the offer."""
    refused = log.sample.filter(~_sold(log, outcome))
    return [each for each in unassigned if _is_cost(each) and (lenient_numbers(refused.text(each.name)) > 0).any()]


def _is_cost(profile: ColumnProfile) -> bool:
    others = profile.words - vocabulary.COST - vocabulary.KINDS_OF_COST - vocabulary.COMMON_CURRENCIES
    return profile.is_number and (_is_bid_price(profile) or (bool(profile.words & vocabulary.COST) and not others))


def _is_bid_price(profile: ColumnProfile) -> bool:
    return "bidprice" in profile.words or profile.words >= {"bid", "price"}


def _is_refunded(profile: ColumnProfile) -> bool:
    """Whether a column says that the sale was refunded, rather than that the fare allows a refund."""
    return profile.is_boolean and ("refunded" in profile.words or profile.words - {"is", "flag"} == {"refund"})


def _is_market(profile: ColumnProfile) -> bool:
    return bool(words := profile.words - {"id", "code", "name"}) and words <= vocabulary.MARKET


def _is_date(profile: ColumnProfile) -> bool:
    """Whether a column holds the offer date, rather than a travel date or numbers that resemble Excel serials."""
    named = profile.words & vocabulary.OFFER_TIME or profile.words <= {"date", "day", "time"}
    return profile.holds_dates and bool(named) and not profile.words & vocabulary.OTHER_TIME


def _is_sale_date(profile: ColumnProfile) -> bool:
    """Whether a column holds a date that may stand for the offer's, such as that of the reservation."""
    return (
        profile.holds_dates and bool(profile.words & vocabulary.SALE_TIME) and not profile.words & vocabulary.OTHER_TIME
    )


def _is_propensity(profile: ColumnProfile) -> bool:
    is_offer_probability = "offer" in profile.words and bool(profile.words & vocabulary.PROPENSITY)
    return profile.is_number and ("propensity" in profile.words or is_offer_probability)


def _ambiguous_role(what: str, flags: str, candidates: Sequence[ColumnProfile]) -> InputError:
    """Build the error that asks the user to name a column with `flags`, listing the candidates."""
    names = ", ".join(f'"{profile.name}"' for profile in candidates)
    return InputError(f"Cannot tell which column {what}. Pass {flags}." + (f" Candidates: {names}." if names else ""))
