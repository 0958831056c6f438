"""Which column plays which role. A role that the log leaves in doubt is asked for, by its flag."""

from collections.abc import Mapping, Sequence

from policy_store.errors import InputError
from trainer.guessing import vocabulary
from trainer.guessing.profiles import Profile, Survey, any_numbers
from trainer.tables.batch import header_key


def guess_roles(survey: Survey, given: Mapping[str, str]) -> dict[str, str]:
    """The `[columns]` table, starting from the roles that the user gave."""
    survey.sample.require({name: f"--{role}" for role, name in given.items()})
    spelled = {header_key(profile.name): profile.name for profile in survey.profiles}
    roles = {role: spelled.get(header_key(name), name) for role, name in given.items()}

    def free() -> list[Profile]:
        return [profile for profile in survey.profiles if profile.name not in roles.values()]

    if "accepted" not in roles:
        roles["accepted"] = _accepted(free())
    roles |= _money(survey, free(), roles)
    for role, fits in (("market", _is_market), ("date", _is_date), ("group", _is_group), ("propensity", _is_chance)):
        candidates = [each for each in free() if fits(each)]
        best = _named(candidates, {role}) or candidates
        if role not in roles and len(best) == 1:
            roles[role] = best[0].name
    return roles


def _named(profiles: Sequence[Profile], words: frozenset[str] | set[str]) -> list[Profile]:
    return [profile for profile in profiles if profile.words & words]


def _accepted(free: Sequence[Profile]) -> str:
    answers = [profile for profile in free if profile.is_answer]
    likely = _named(answers, {"accepted"}) or _named(answers, vocabulary.ACCEPTED)
    if len(likely) != 1:
        raise _doubt("says whether the offer was accepted (yes or no)", "--accepted COLUMN", likely or answers)
    return likely[0].name


def _money(survey: Survey, free: Sequence[Profile], roles: Mapping[str, str]) -> dict[str, str]:
    numbers = [each for each in free if each.is_number and not each.is_answer]
    money = [each for each in _named(numbers, vocabulary.MONEY) if not each.words & vocabulary.AFTER_THE_OFFER]
    found = dict(roles)
    markups = _named(money, {"markup"}) or _named(money, vocabulary.MARKUP)
    if not found.keys() & {"markup", "price"} and len(markups) == 1:
        found["markup"] = markups[0].name
        money.remove(markups[0])

    def level(name: str) -> float:
        return float(any_numbers(survey.sample.text(name)).to_frame().median().item() or 0)

    fares = sorted(_named(money, vocabulary.BASE), key=lambda each: level(each.name))
    # Of just two fares, the cheaper is the base and the dearer is the offer.
    is_pair = not found.keys() & {"markup", "price"} and fares and len(money) == len(("fare", "price"))
    if "fare" not in found and (len(fares) == 1 or is_pair):
        found["fare"] = fares[0].name
        money.remove(fares[0])
    if not found.keys() & {"markup", "price"}:
        if len(money) != 1:
            flags = "--markup COLUMN, or --price COLUMN and --fare COLUMN"
            raise _doubt("holds what the offer cost", flags, money or numbers)
        includes_fare = "fare" in found and level(money[0].name) >= level(found["fare"])
        found["price" if includes_fare else "markup"] = money[0].name
    if "price" in found and "fare" not in found:
        raise _doubt("holds the fare that the price includes", "--fare COLUMN", money or numbers)
    return found


def _is_market(profile: Profile) -> bool:
    return bool(words := profile.words - {"id", "code", "name"}) and words <= vocabulary.MARKET


def _is_date(profile: Profile) -> bool:
    named = profile.words & vocabulary.OFFER_TIME or profile.words <= {"date", "day", "time"}
    is_serial = profile.is_number and not profile.words & {"date", "day", "on", "at", "time", "timestamp"}
    return profile.is_date and bool(named) and not is_serial and not profile.words & vocabulary.OTHER_TIME


def _is_group(profile: Profile) -> bool:
    return bool(profile.words & vocabulary.BOOKING and profile.words & vocabulary.IDENTIFIER)


def _is_chance(profile: Profile) -> bool:
    return profile.is_number and ("propensity" in profile.words or _is_offer_chance(profile))


def _is_offer_chance(profile: Profile) -> bool:
    return "offer" in profile.words and bool(profile.words & vocabulary.PROPENSITY)


def _doubt(what: str, flags: str, candidates: Sequence[Profile]) -> InputError:
    names = ", ".join(f'"{profile.name}"' for profile in candidates)
    return InputError(f"Cannot tell which column {what}. Pass {flags}." + (f" Candidates: {names}." if names else ""))
