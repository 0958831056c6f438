"""Tables of two cabins on one page, where business must cost at least 40 more than premium."""

from coat_store.policy.evidence import Evidence, PageEvidence, ProductPart, Provenance
from coat_store.versions.records import MarketVersion
from coat_store.workflows.release.records import ReleaseRequest
from tests.policies import DAYS, EARLY, LATE, make_policy, make_rule

CABINS = "premium", "business"
LADDER = {"ladder": [{"lower": "premium", "upper": "business", "gap": 40}], "prices": {"step": 5}}


def cabin(product, late, early=None, market="JFK-LAX", config=LADDER, **changes):
    """One markup under 7 days and for a missing value, and another from then on."""
    return make_policy(
        product=product,
        market=market,
        features=(DAYS,),
        rules=(make_rule(late, days_to_departure=LATE), make_rule(early or late, days_to_departure=EARLY)),
        default_markup=late,
        provenance=Provenance(software="tests", config=config),
        **changes,
    )


def judged_together(premium, business, recommendation="promote", **changes):
    parts = [ProductPart(product=name, trained=True, uplift=None, gain=None) for name in CABINS]
    page = PageEvidence(id=f"page of {premium} and {business}", parts=parts)
    evidence = Evidence(rows=1, objective=1, bound=1, uplift=None, recommendation=recommendation, page=page)
    return [cabin(*each, evidence=evidence, **changes) for each in zip(CABINS, (premium, business), strict=True)]


def release(admin, *policies, **terms):
    versions = [
        MarketVersion(**admin.publish(each).model_dump(include={"product", "market", "version"})) for each in policies
    ]
    return admin.release(ReleaseRequest(versions=versions, imported=True, **terms)).markets


def live(admin, market="JFK-LAX"):
    """The live versions of premium and business."""
    versions = {each.product: each.live_version for each in admin.catalogue().markets if each.market == market}
    return tuple(map(versions.get, CABINS))
