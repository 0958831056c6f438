from hypothesis import given, settings

from policy_store.live import Pointer, if_intact
from tests.policies import policies


@settings(max_examples=40, derandomize=True, deadline=None)
@given(policies())
def test_a_stored_document_has_its_policys_hash_until_it_is_changed(policy):
    pointer, document = Pointer(policy.product, policy.market, 1, policy.content_hash()), policy.model_dump_json()
    assert if_intact(document, pointer) == document
    assert if_intact(document.replace("USD", "EUR"), pointer) is None
    assert if_intact(document[:-1], pointer) is None
