"""Schemathesis reads the OpenAPI document, and tries each operation with requests that fit it and ones that do not."""

import json
from pathlib import Path

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.policies import flat_policy, make_policy
from tests.servers import ADMIN_TOKEN, Service

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture(scope="module")
def service():
    with Service({}) as service:
        service.make_live(make_policy())
        service.make_live(flat_policy(25, market="*"))
        yield service


@pytest.fixture(scope="module")
def strategies(service):
    schema = schemathesis.openapi.from_url(f"{service.url}/openapi.json")
    operations = [result.ok() for result in schema.get_all_operations()]
    wrong = [each for each in operations if each.body or each.query]
    return [each.as_strategy() for each in operations] + [
        each.as_strategy(generation_mode=schemathesis.GenerationMode.NEGATIVE) for each in wrong
    ]


def test_the_document_is_the_one_in_the_manual(service):
    pinned = json.loads((Path(__file__).parents[2] / "docs/openapi.json").read_text("utf-8"))
    assert service.http.get("/openapi.json").json() == pinned, "If the change is meant, see docs/architecture.md."


def test_every_answer_is_as_documented(strategies):
    @settings(max_examples=8, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(data=st.data())
    def try_cases(strategy, data):
        data.draw(strategy).call_and_validate(headers={"Authorization": f"Bearer {ADMIN_TOKEN}"}, checks=CHECKS)

    for strategy in strategies:
        try_cases(strategy)
