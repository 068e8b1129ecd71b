"""Fuzzes the APIs with schemathesis. No reply may be a 5xx or contradict the served OpenAPI document."""

import itertools
from collections import Counter

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from harness.openapi_samples import CONFIG, GRANTS, Samples
from harness.server import TIMEOUT, serving

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
EXAMPLES = 10
# A write to these paths can revoke the caller's own token.
PERSONAL = (*GRANTS, "/api/applications", "/api/sessions")
HOLDINGS = ("/api/approved", "/api/tokens/access", "/api/tokens/refresh", *PERSONAL)
FOR_USERS = (*HOLDINGS, "/api/clients", "/api/scope", "/api/whitelist")


def generated(operation, mode):
    """Generates the cases before any is sent, since a stateful server cannot be replayed for shrinking."""
    cases = []

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        phases=[Phase.generate],
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode))
    def draw(case):
        cases.append(case)

    draw()
    return cases


def can_be_wrong(operation):
    """Whether an invalid request exists. A form contains only text, so only a missing field is invalid."""
    return operation.query or any(
        body.media_type == "application/json" or body.definition["schema"].get("required")
        for body in operation.body
    )


class Run:
    def __init__(self, samples, sign_in):
        self.samples, self.sign_in = samples, sign_in
        self.authorization = sign_in()
        self.statuses = Counter()
        self.faults = []

    def fuzz(self, operation):
        """Fuzzes one operation, and returns the status of its valid sample request."""
        sample = self.samples.make(operation.path)
        status = self._send(self._of_sample(operation, sample), sample)
        cases = generated(operation, GenerationMode.POSITIVE)
        if can_be_wrong(operation):
            cases += generated(operation, GenerationMode.NEGATIVE)
        for case in cases:
            self._send(case, sample)
        # A valid request with one random field reaches deeper code than a completely random request.
        bodies = [case.body for case in cases if isinstance(case.body, dict)]
        fields = {name: value for body in bodies for name, value in body.items()}
        sample = self.samples.make(operation.path)
        for name, value in itertools.islice(fields.items(), 6 * EXAMPLES):
            case = self._of_sample(operation, sample, {name: value})
            # A second POST could not create the same object again.
            if self._send(case, sample) == 200 and case.method == "POST" and "/api/" in case.path:
                sample = self.samples.make(operation.path)
        return status

    def _of_sample(self, operation, sample, changes=None):
        parts = {"path_parameters": {one.name: sample.target for one in operation.path_parameters}}
        if operation.body:
            parts |= {"body": sample.body | (changes or {}), "media_type": operation.body[0].media_type}
        return operation.Case(**parts)

    def _send(self, case, sample):
        authorization = sample.authorization or self.authorization
        if case.operation.label == "GET /oauth2/token":
            authorization = self.samples.app_token()
        response = case.call(headers={"Authorization": authorization, "If-Match": "*"}, timeout=TIMEOUT)
        status, request = response.status_code, response.request
        self.statuses[status] += 1
        exchange = (
            f"{request.method} {request.path_url} {request.body!r:.2000}\n{status} {response.text:.2000}"
        )
        try:
            case.validate_response(response, checks=CHECKS)
        except FailureGroup as group:
            self.faults += [f"{exchange}\n{failure}" for failure in group.exceptions]
        if sample.authorization is None and not case.path.startswith(("/register", "/resource")):
            assert status != 401, f"the caller has lost its credentials:\n{exchange}"
        if status == 200 and case.method != "GET" and case.path.startswith(HOLDINGS):
            self.authorization = self.sign_in()
        return status


@pytest.fixture
def server(tmp_path):
    config = tmp_path / "source"
    config.mkdir()
    (config / "grantry.yaml").write_text(CONFIG)
    with serving(tmp_path, config=config) as server:
        yield server


@pytest.fixture
def operations(server):
    schema = schemathesis.openapi.from_url(f"{server.url}/api/openapi.json")
    schema.config.generation.update(with_security_parameters=False)
    return [result.ok() for result in schema.get_all_operations()]


def fuzzed(samples, sign_in, operations):
    run = Run(samples, sign_in)
    statuses = {operation.label: run.fuzz(operation) for operation in operations}
    print(run.statuses)
    assert not run.faults, "\n\n".join(run.faults)
    assert 429 not in run.statuses
    assert sum(run.statuses[status] for status in [200, 201, 204]) > run.statuses.total() / 5
    return statuses


def test_as_an_admin(server, operations):
    samples = Samples(server)
    # The admin is a client, and only users have grants.
    own = [one for one in operations if not one.path.startswith(PERSONAL)]
    statuses = fuzzed(samples, samples.admin, own)
    # Only their owner can use these operations, so the user's test covers their success.
    private = itertools.product(["GET", "DELETE"], ["approved", "tokens/access", "tokens/refresh"])
    refused = {f"{method} /api/{kind}/{{id}}": 403 for method, kind in private}
    assert {label: status for label, status in statuses.items() if status >= 300} == refused


def test_as_a_user(server, operations):
    samples = Samples(server)
    # The rest is refused to a user before the request is read.
    own = [
        one
        for one in operations
        if one.path.startswith(HOLDINGS)
        or (one.path.startswith(FOR_USERS) and one.method == "get" and "}/" not in one.path)
    ]
    statuses = fuzzed(samples, samples.user, own)
    assert {label: status for label, status in statuses.items() if status >= 300} == {}


def test_a_reply_outside_the_document_would_be_noticed(server):
    document = server.get("/api/openapi.json")
    reply = document["paths"]["/management/scope"]["get"]["responses"]["200"]
    reply["content"]["application/json"]["schema"] = {"type": "array"}
    schema = schemathesis.openapi.from_dict(document)
    schema.config.update(base_url=server.url)
    samples = Samples(server)
    with pytest.raises(AssertionError, match="violates schema"):
        fuzzed(samples, samples.admin, [schema["/management/scope"]["GET"]])
