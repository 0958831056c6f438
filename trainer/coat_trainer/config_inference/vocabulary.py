"""Keywords in column names that suggest what a column holds."""

from coat_trainer.core.names import word_set

MARKET = word_set("market route od ond citypair")
PRODUCT = word_set(
    "product cabin brand ancillary item sku offer option alternative alt tier bundle upsell upgrade extra"
)
ACCEPTED = word_set(
    "accepted accept bought buy purchased purchase sold sale booked chose chosen converted conversion upgraded "
    "taken took borrowed subscribed won outcome response"
)
UNSURE_OUTCOME = word_set("outcome response")
"""Words of `ACCEPTED` that do not say which answer is the sale."""
ABOUT_AN_OUTCOME = word_set("is was has did flag ind yn offer upgrade upsell")
MARKUP = word_set("markup surcharge upcharge supplement fee")
MONEY = MARKUP | word_set("fare price rate cost charge")
COST = word_set("cost costs cogs bidprice")
KINDS_OF_COST = word_set(
    "bid price unit variable marginal direct opportunity displacement supplier wholesale catering meal seat item "
    "product goods of per sale rm premium business cabin our amount amt"
)
"""The other words in the name of what a sale costs the seller. In `upgrade_cost` it may be the buyer who pays."""
BASE = word_set("fare base economy ticket cheapest lowest")
OFFER_TIME = word_set("booked booking offer offered quote quoted created purchase timestamp")
SALE_TIME = word_set("book bkg reservation reserved order ordered search searched shopped request requested")
DEPARTURE = word_set("depart departs departure departing dep dept std etd outbound")
TRIP = word_set("travel flight flt trip journey checkin check arrival arrive arrives stay start")
OTHER_TIME = DEPARTURE | word_set("arrival arrive arrives return travel flight check checkin checkout birth dob")
NOT_THE_START = word_set(
    "return returns inbound out checkout end actual updated modified loaded exported ticketed issued expiry expires"
)
BOOKING = word_set("booking pnr reservation order session locator")
BUYER = word_set(
    "customer cust client buyer guest passenger traveler traveller frequent flyer user member account person "
    "individual household hh respondent resp"
)
QUANTITY = word_set(
    "age income salary distance miles km days day hours hour minutes weeks months year nights duration time lead "
    "amount balance points spend count size seats weight score flight dist week doy"
)
CLOCK = word_set("time hour hhmm std sta etd eta")
TIMESTAMP = word_set("timestamp ts epoch unix utc time datetime date at")
CURRENCY = word_set("currency ccy")
OTHER_MONEY = word_set("card billing payment settlement display preferred home account reporting")
COMMON_CURRENCIES = word_set(
    "usd eur gbp jpy cny chf cad aud nzd sek nok dkk pln czk huf inr idr krw sgd hkd "
    "thb myr vnd aed sar kwd brl mxn zar"
)
PROPENSITY = word_set("propensity chance probability")
IDENTIFIER = word_set("id uid pid cid uuid guid pnr ref reference key unnamed locator")
PERSONAL = word_set(
    "gender sex female male age birth birthday dob nationality citizenship race ethnicity religion disability "
    "wheelchair marital married pregnant income salary language name surname firstname lastname title email phone "
    "mobile address zip zipcode postcode postal passport ssn ip"
)
THINGS = word_set(
    "aircraft airframe plane airplane aeroplane jet fleet engine cabin seat interior equipment tail ac "
    "vehicle veh car auto truck van bike motorcycle boat ship vessel train bus model machine device handset "
    "building property house home dwelling roof hotel room store asset item product stock inventory listing content "
    "policy pol contract subscription plan account acct card loan membership licence license "
    "booking reservation pnr ticket order quote offer fare price cart session cache cookie route flight schedule data"
)
"""What has an age and is no person."""
ABOUT_AN_AGE = word_set("of the in avg average mean median max min years year yrs months weeks days hours")
CUSTOMER = word_set("loyalty member membership tier status")
AFTER_THE_OFFER = word_set("revenue paid profit refund refunded cancelled canceled quantity qty")
NUMBER_SOLD = word_set("quantity qty")
ITEMS = NUMBER_SOLD | word_set("units items seats bags tickets upgrades count number num n")
LEAD_TIME = word_set("departure ahead advance lead")

ORDERS = (
    "Mon Tue Wed Thu Fri Sat Sun",
    "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "January February March April May June July August September October November December",
    "low medium high",
    "small medium large",
    "morning afternoon evening night",
)
"""Known ordinal scales. A category whose values all belong to one becomes an ordered feature."""
