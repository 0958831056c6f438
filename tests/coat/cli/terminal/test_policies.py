from coat.cli.terminal.policies import policy_with_evidence
from coat_store.policy.evidence import Evidence, Performance
from tests.policies import flat_policy


def test_what_the_log_cannot_tell_is_said_so():
    unknown = dict.fromkeys(["uplift", "over_flat", "gain", "conversion", "sale_yield"])
    performance = Performance(**unknown, logged_conversion=0.125, logged_yield=40, unsupported=1)
    evidence = Evidence(rows=9, objective=1, bound=1, uplift=None, performance=performance, recommendation="keep")
    assert list(policy_with_evidence(flat_policy(9, evidence=evidence)))[:4] == [
        "Recommendation: keep the current prices. The log cannot tell by what share this table would change revenue.",
        "Gain over the best flat markup: the log cannot tell.",
        "Conversion, old: 12.5%; new: the log cannot tell.",
        "Yield a sale, old: $40; new: the log cannot tell.",
    ]
