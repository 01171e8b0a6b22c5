"""What schemathesis cannot learn from docs/openapi.yaml."""

import os
import re
import uuid

import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import positive_data_acceptance

# Refusals of requests that fit their schema: a status code, and a part of the message.
RIGHTFUL_REFUSALS = [
    # These depend on what the node holds.
    (400, "is not one that a reply gave"),
    (400, "does not listen for peers"),
    (400, "no other voter is running"),
    (400, "would lose its quorum"),
    (400, "drop it first"),
    (400, "cannot be applied"),
    (400, "belongs to view"),
    (400, "name different views"),
    (400, "but the newest commit is"),
    (400, "is beyond loopback"),
    (410, ""),
    (412, "does not hold"),
    (503, "has not reached"),
    # OpenAPI cannot compare two fields, tie a header to the body or one parameter to another, or
    # count a string's bytes.
    (400, '"done" must be below "seq"'),
    (400, '"token" is given twice'),
    (400, 'give Idempotency-Key or "session"'),
    (413, "bytes"),
    # Nor can version 3.0 constrain the names in an object, such as `set` or an escape.
    (400, "has an empty part"),
    # A value is any JSON within the limits of http.md.
    (400, "does not fit in 64 bits"),
    # The pattern of an address gives only its outline.
    (400, "is not an address"),
    (400, "which nobody can dial"),
]
QUERY_RULE = re.compile(r'give "(at|at_least|prefix)" or "\w+", not both')


def is_count(value, most=2**63 - 1):
    return re.fullmatch("[0-9]+", str(value)) and int(value) <= most


def is_name(value):
    return isinstance(value, str) and 0 < len(value) <= 255


def replace(fields, name, is_valid, value):
    """Keeps the type, as a string in place of a number may be the fault that is being tried."""
    if name in fields and type(fields[name]) in (int, str) and is_valid(fields[name]):
        fields[name] = type(fields[name])(value)


def shorten_wait(case, fields):
    """A read of a commit that never comes would wait for up to an hour, and a write with no time
    would end as unknown_outcome."""
    waits = case.operation.label == "POST /v1/changes" or "at" in fields or "at_least" in fields
    if waits:
        fields.setdefault("timeout_ms", 1)
    replace(fields, "timeout_ms", lambda ms: is_count(ms, 3600000), 20 if waits else 20000)


def aim_at_first_commit(case):
    """A feed is read up to its first event, so it needs one. Commit 1 wrote the key "a"."""
    case.query.setdefault("after", 0)
    replace(case.query, "after", is_count, 0)
    replace(case.headers, "Last-Event-ID", is_count, 0)
    for name, value in {"prefix": "a", "from": "a", "to": "b"}.items():
        replace(case.query, name, lambda text: isinstance(text, str) and text, value)


@schemathesis.hook
def before_call(context, case, kwargs):
    """Replaces valid values by other valid ones, with which a request gets further."""
    # Where it cannot make up a header with quotes, schemathesis calls "0" valid.
    for header in ("If-Match", "If-None-Match"):
        if case.meta.generation.mode.is_positive and case.headers.get(header) == "0":
            case.headers[header] = '"0"'
    fields = case.body if case.operation.method.upper() == "POST" else case.query
    if not isinstance(fields, dict):
        return
    replace(fields, "cluster", lambda name: isinstance(name, str) and
            re.fullmatch("[0-9a-f]{16}", name), os.environ["CLUSTER"])
    replace(fields, "index", is_name, "n")
    # A session and number that are used again get the first answer, be it another operation's.
    replace(fields, "session", is_name, uuid.uuid4().hex)
    if case.operation.label == "GET /v1/changes":
        aim_at_first_commit(case)
    else:
        shorten_wait(case, fields)


def is_rightful(response, case):
    message = response.json()["message"]
    return (case.method.upper() == "GET" and QUERY_RULE.match(message)) or any(
        code == response.status_code and part in message for code, part in RIGHTFUL_REFUSALS)


@schemathesis.check
def refuses_only_what_it_should(context, response, case):
    if response.status_code < 400 or not is_rightful(response, case):
        not_a_server_error(context, response, case)
        positive_data_acceptance(context, response, case)
