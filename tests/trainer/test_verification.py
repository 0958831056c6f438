"""A stored policy is checked against the config in its own provenance, with no log."""

import pytest

from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy, Rule
from coat_trainer.config.config import Config
from coat_trainer.runs.provenance import provenance
from coat_trainer.verification import violations_without_log
from tests.trainer.offers.logs import make_config

RELATION = '[[relations]]\nfeature = "%s"\nthis = %s\nthat = %s\ngap = 5'


@pytest.mark.parametrize(
    ("constraint", "at_fault"),
    [
        ('[[monotone]]\nfeature = "days"\nmarkup = "falls"', []),
        ('[[monotone]]\nfeature = "days"\nmarkup = "rises"', [(1, 0)]),
        (RELATION % ("days", 1, 9), []),
        # Both values fall in the second rule, so they get the same markup and not one 5 higher.
        (RELATION % ("days", 8, 9), [(1, 1)]),
        # The policy has no feature "cabin", so each rule prices every cabin.
        (RELATION % ("cabin", '"Y"', '"M"'), [(0, 0), (1, 1)]),
        ('[[allowed]]\nwhere = { cabin = ["Y"] }\nmax = 50', [(0,)]),
        ('[[reserved]]\nwhere = { cabin = ["Y"] }\nmax = 50', [(1,)]),
        ("[[reserved]]\nwhere = { days = { at_least = 7 } }\nmax = 50", []),
    ],
)
def test_the_rules_at_fault_are_found(constraint, at_fault):
    policy = Policy(
        product="upgrade",
        market="A",
        currency="USD",
        features=(Feature(name="days", type="number", cuts=(7,)),),
        rules=(Rule(when={"days": ("[-inf, 7)",)}, markup=70), Rule(when={"days": ("[7, inf)",)}, markup=30)),
        default_markup=50,
        provenance=provenance(make_config(constraint)),
    )
    config = Config.model_validate(policy.provenance.config)
    assert [violation.rules for violation in violations_without_log(policy, config)] == at_fault
