"""The words in a column's name that hint at what it holds."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MARKET = _words("market route od ond citypair")
ACCEPTED = _words(
    "accepted accept bought buy purchased purchase sold sale booked chose chosen converted conversion upgraded "
    "taken took borrowed subscribed won outcome response"
)
MARKUP = _words("markup surcharge upcharge supplement fee")
MONEY = MARKUP | _words("fare price rate cost charge")
BASE = _words("fare base economy ticket cheapest lowest")
OFFER_TIME = _words("booked booking offer offered quote quoted created purchase timestamp")
OTHER_TIME = _words("depart departure arrival arrive return travel flight check checkin checkout birth dob")
BOOKING = _words("booking pnr reservation order session locator")
PROPENSITY = _words("propensity chance probability")
IDENTIFIER = _words("id uuid guid pnr ref reference key index unnamed locator")
PERSONAL = _words(
    "gender sex female male age birth birthday dob nationality citizenship race ethnicity religion disability "
    "wheelchair marital married pregnant income salary language name surname firstname lastname title email phone "
    "mobile address zip zipcode postcode postal passport ssn ip"
)
CUSTOMER = _words("loyalty member membership tier status")
AFTER_THE_OFFER = _words("revenue paid profit refund refunded cancelled canceled")
LEAD_TIME = _words("departure ahead advance lead")

ORDERS = (
    "Mon Tue Wed Thu Fri Sat Sun",
    "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "January February March April May June July August September October November December",
    "low medium high",
    "small medium large",
    "morning afternoon evening night",
)
"""Values that have a natural order."""
