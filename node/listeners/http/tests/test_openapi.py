"""docs/openapi.yaml is valid, and says what a node does."""

import json
import re
from pathlib import Path

import jsonschema
import yaml

from cluster import ROOT
from operation_table import PUBLIC

METASCHEMA = Path("/usr/share/openapi-specification/schemas/v3.0/schema.json")
SPECIFICATION = yaml.safe_load((ROOT / "docs" / "openapi.yaml").read_text())


def plain(node):
    """As plain JSON Schema with no references, in which an object has only the listed fields."""
    if isinstance(node, list):
        return [plain(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        _, _, section, name = node["$ref"].split("/")
        return plain(SPECIFICATION["components"][section][name])
    node = {name: plain(value) for name, value in node.items()}
    if "properties" in node and "type" in node:
        node.setdefault("additionalProperties", False)
    return {"anyOf": [{"type": "null"}, node]} if node.pop("nullable", False) else node


ROUTES = {(method.upper(), path): {**route, "parameters": item.get("parameters", []) +
                                   route.get("parameters", [])}
          for path, item in plain(SPECIFICATION["paths"]).items()
          for method, route in item.items() if method != "parameters"}


def request_schema(route):
    return route["requestBody"]["content"]["application/json"]["schema"]


def test_the_file_is_valid_openapi():
    jsonschema.Draft4Validator(json.loads(METASCHEMA.read_text())).validate(SPECIFICATION)
    names = [route["operationId"] for route in ROUTES.values()]
    assert len(set(names)) == len(names)


def test_it_has_every_route_and_operation_and_no_other():
    source = (ROOT / "node/listeners/http/routes.c").read_text()
    table = re.findall(r'{"([A-Z]+)", "(/[^"]*)"', source)
    meant = {"/v1/kv/*": ["/v1/kv/{key}"], "/v1/*": [f"/v1/{op}" for op in PUBLIC], "/*": ["/"]}
    assert set(ROUTES) == {(method, each) for method, path in table
                           for each in meant.get(path, [path])}


def test_it_lists_the_fields_that_each_operation_takes_and_needs(web):
    for (method, path), route in ROUTES.items():
        if method != "POST":
            continue
        schema = request_schema(route)
        message = web("POST", path, '{"unknown": 1}').refused(400, "bad_request")["message"]
        taken = set(message.partition("its fields are ")[2].split(", ")) - {"op"}
        assert set(schema["properties"]) == taken, path
        headers = [each["name"] for each in route["parameters"]]
        assert ("Idempotency-Key" in headers) == ("session" in taken), path
        for missing in schema.get("required", []):
            others = {name: 1 if name == "id" else "x" for name in schema["required"]
                      if name != missing}
            web("POST", path, json.dumps(others)).refused(400, "bad_request", f'field "{missing}"')


def test_it_lists_the_query_parameters_that_each_route_takes(web):
    for (method, path), route in ROUTES.items():
        if path != "/":
            message = web(method, f"{path}?unknown").refused(400, "bad_request")["message"]
            listed = {each["name"] for each in route["parameters"] if each["in"] == "query"}
            assert set(message.partition("it takes ")[2].split(", ")) == (listed or {"none"}), path


def test_real_requests_and_replies_fit_their_schemas(cluster, leader, web):
    tried = set()

    def exchange(method, path, body=None, code=200):
        route = ROUTES[method, path]
        tried.add((method, path))
        if body is not None:
            jsonschema.validate(body, request_schema(route), jsonschema.Draft4Validator)
        response = web(method, path.format(key="a"), None if body is None else json.dumps(body))
        assert response.code == code, response.body
        content = route["responses"]["200" if code == 200 else "default"]["content"]
        schema = content[response.headers.get_content_type()]["schema"]
        reply = response.body.decode() if schema.get("type") == "string" else response.json
        jsonschema.validate(reply, schema, jsonschema.Draft4Validator)
        return reply

    def post(op, code=200, **fields):
        return exchange("POST", f"/v1/{op}", fields, code)

    start = exchange("PUT", "/v1/kv/{key}", {"n": 1})["commit"]
    exchange("DELETE", "/v1/kv/{key}")
    lease = post("lease_grant", ttl_ms=60000)["lease"]
    post("put", key="a", value={"n": 1}, lease=lease)
    post("index_create", name="n", field="n", unique=True)
    post("pin_create", name="kept")
    pin = post("begin")["pin"]
    post("commit", snapshot=start, reads=[{"key": "z"}], **{"if": [{"key": "z", "exists": False}]},
         writes=[{"op": "add", "key": {"$base64": "/w=="}, "by": 1}])
    post("put", 409, key="b", value={"n": 1})
    post("delete", 412, key="a", **{"if": [{"key": "a", "version": 9}]})
    for op, fields in [
        ("get", {"key": "a"}), ("get", {"key": "z"}), ("scan", {"limit": 1, "keys_only": True}),
        ("query", {"index": "n", "count_only": True}), ("history", {"key": "a"}), ("log", {}),
        ("changes", {"after": start}), ("digest", {}), ("index_list", {}), ("pin_list", {}),
        ("readers", {}), ("status", {}), ("checkpoint", {}), ("vacuum", {}),
        ("verify", {"timeout_ms": 60000}),
        ("lease_renew", {"lease": lease}),
        ("member_update", {"id": leader.id, "peer": leader.peer}),
    ]:
        post(op, **fields)
    for op, fields in [
        ("get", {"key": "a"}), ("scan", {}), ("query", {"index": "n"}), ("history", {"key": "a"}),
        ("changes", {"after": start}), ("log", {}), ("digest", {}), ("index_list", {}),
        ("pin_list", {}),
    ]:
        assert post(op, pin="kept", timeout_ms=60000, **fields)["confirmed"]
    assert "confirmed" in post("changes", after=post("status")["commit"], timeout_ms=0)
    for method, path in ROUTES:
        if method == "GET" and path != "/v1/changes":
            exchange(method, path)
    exchange("POST", "/admin/mvcc/vacuum/trigger")
    post("backup_read", backup=post("backup")["backup"])
    post("release", pin=pin)
    post("lease_revoke", lease=lease)
    post("index_drop", name="n")
    post("pin_drop", name="kept")
    post("member_promote", 404, id=9)
    post("member_remove", 404, id=9)
    post("member_add", 400, id=9, peer=leader.peer)
    post("transfer", id=cluster.followers()[0].id)
    assert set(ROUTES) - tried == {("GET", "/v1/changes")}
