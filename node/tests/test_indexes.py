"""Indexes, as docs/protocol.md gives them."""

from parts import keys, pages, put

LONG_MS = 60000


def test_a_query_orders_by_value_and_then_key_on_every_node(cluster, wire):
    ordered = [None, False, True, -1, 1, 1.0, 2.5, "", "a", b""]
    names = [f"d/{9 - place}" for place in range(len(ordered))]
    wire.ok("commit", writes=[put(name, {"a": {"b": value}}) for name, value in zip(names, ordered)]
            + [put("d/list", {"a": {"b": [1]}}), put("d/bare", 1), put("other", {"a": {"b": 1}})])
    built = wire.ok("index_create", name="ab", prefix="d/", field="a.b")["commit"]
    names[4], names[5] = names[5], names[4]
    assert [key for page in pages(cluster.nodes, "query", index="ab", limit=3)
            for key in keys(page)] == names
    assert keys(wire.ok("query", index="ab", equals=1)) == names[4:6]
    assert keys(wire.ok("query", index="ab", equals=None)) == names[:1]
    assert keys(wire.ok("query", index="ab", from_=1, to="a", reverse=True)) == names[7:3:-1]
    assert wire.ok("query", index="ab", from_="", count_only=True)["count"] == 3
    assert "value" not in wire.ok("query", index="ab", keys_only=True)["entries"][0]
    wire.refused("not_found", "query", index="ab", at=built - 1)


def test_an_index_is_listed_and_outlives_its_drop_in_old_views(wire):
    definition = {"name": "n", "prefix": "d/", "field": "n", "unique": False}
    wire.ok("index_create", **definition)
    wire.ok("index_create", **definition)
    wire.refused("bad_request", "index_create", **{**definition, "field": "m"})
    assert wire.ok("index_list")["indexes"] == [{**definition, "state": "ready"}]
    before = wire.ok("put", key="d/1", value={"n": 1})["commit"]
    wire.ok("index_drop", name="n")
    wire.refused("not_found", "index_drop", name="n")
    wire.refused("not_found", "query", index="n")
    assert keys(wire.ok("query", index="n", at=before)) == ["d/1"]


def test_a_unique_index_is_judged_on_the_end_state(wire):
    wire.ok("index_create", name="u", prefix="", field="u", unique=True)
    wire.ok("commit", writes=[put("a", {"u": 1}), put("b", {"u": 2}),
                              put("c", {"u": None}), put("d", {"u": None})])
    reply = wire.refused("unique_violation", "put", key="e", value={"u": 1.0})
    assert (reply["key"], reply["index"], sorted(reply["keys"])) == ("e", "u", ["a", "e"])
    wire.ok("commit", writes=[put("a", {"u": 2}), put("b", {"u": 1})])
    wire.ok("commit", writes=[put("e", {"u": 1}), {"op": "delete", "key": "b"}])
    racing = [wire.send("put", key=key, value={"u": 3}) for key in "fg"]
    assert [wire.receive(request).get("error") for request in racing] == [None, "unique_violation"]


def test_a_unique_index_over_duplicates_fails_cleanly(cluster, wire):
    wire.ok("commit", writes=[put("a", {"u": 1}), put("b", {"u": 1})])
    definition = {"name": "u", "prefix": "", "field": "u", "unique": True}
    reply = cluster.followers()[0].refused("unique_violation", "index_create", **definition)
    assert sorted(reply["keys"]) == ["a", "b"]
    assert wire.ok("index_list")["indexes"] == []
    wire.ok("delete", key="b")
    wire.ok("index_create", **definition)


def test_a_build_goes_on_under_writes_and_through_a_change_of_leader(cluster, wire):
    count = 30000
    loaded = wire.ok("commit", writes=[put(f"d/{n}", {"n": n % 100}) for n in range(count)],
                     timeout_ms=LONG_MS)["commit"]
    definition = {"name": "n", "prefix": "d/", "field": "n", "timeout_ms": LONG_MS}
    wire.send("index_create", **definition)
    wire.ok("commit", writes=[put("d/0", {"n": -1}), put("d/9999", {"n": -1}),
                              {"op": "delete", "key": "d/1"}], timeout_ms=LONG_MS)
    cluster.leader().kill()
    assert cluster.leader().ok("index_create", **definition)["commit"] > loaded
    for node in cluster.running():
        assert keys(node.ok("query", index="n", equals=-1)) == ["d/0", "d/9999"]
        assert node.ok("query", index="n", count_only=True)["count"] == count - 1
