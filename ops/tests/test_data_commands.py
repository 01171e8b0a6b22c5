"""Reads, writes, indexes, leases and watch."""

import json

import pytest

from cluster import wait_for
from ops.tests.command_line import CommandLine


def keys(tidemark, *words):
    return [entry["key"] for entry in tidemark.rows(*words)]


def fill(cluster, values):
    writes = [{"op": "put", "key": key, "value": value} for key, value in values.items()]
    return cluster.leader().ok("commit", writes=writes, timeout_ms=60000)["commit"]


def test_a_string_stays_a_string_and_json_keeps_its_types(tidemark, cluster):
    document = {"big": 2**64 - 1, "real": 1.0, "list": [None, True], "name": "Zoë"}
    commit = tidemark.commit("put", "text", "42")
    assert tidemark("put", "document", "--json", json.dumps(document)) == f"commit {commit + 1}\n"
    assert tidemark("get", "text") == "42\n"
    assert tidemark.json("get", "text") == {"key": "text", "value": "42", "commit": commit,
                                            "created": commit, "version": 1}
    assert json.loads(tidemark("get", "document")) == document
    assert cluster.leader().ok("get", key="document")["entry"]["value"] == document


@pytest.mark.parametrize("content", [b"", b"two\r\nlines\n", bytes(range(256)) * 4096],
                         ids=["empty", "text", "binary"])
def test_standard_input_comes_back_byte_for_byte(tidemark, content):
    tidemark("put", "file", "-", input=content, text=False)
    assert tidemark("get", "file", "--raw", text=False) == content


def test_words_that_look_like_flags_can_be_stored(tidemark):
    tidemark("put", "--", "--json", "-o")
    assert tidemark("get", "--", "--json") == "-o\n"


def test_what_is_absent_or_refused_exits_with_1(tidemark):
    tidemark("put", "text", "hello")
    assert "absent" in tidemark.fails(1, "get", "nothing")
    assert "no history" in tidemark.fails(1, "history", "never written")
    assert "bad_request" in tidemark.fails(1, "add", "text", "1")
    assert "bad_request" in tidemark.fails(1, "patch", "text", '{"a": 1}')
    assert "too_large" in tidemark.fails(1, "put", "k" * 5000, "v")
    assert "too_large" in tidemark.fails(1, "put", "text", "-", input="v" * (5 << 20))
    assert "too large" in tidemark.fails(1, "put", "text", "-", input="v" * (17 << 20))
    assert tidemark("scan") == 'text\t"hello"\n'


@pytest.mark.parametrize("write", [["put", "n", "2"], ["delete", "n"],
                                   ["add", "n", "1", "--field", "a"], ["patch", "n", '{"b": 1}']])
def test_a_write_takes_effect_only_if_its_condition_holds(tidemark, write):
    commit = tidemark.commit("put", "n", "--json", '{"a": 1}')
    for condition in (["--if-absent"], ["--if-version", 2], ["--if-commit", commit + 1],
                      ["--if-value", '{"a": 2}', "--json"]):
        assert "condition_failed" in tidemark.fails(1, *write, *condition)
    assert tidemark.commit("get", "n") == commit
    assert tidemark.commit(*write, "--if-commit", commit) > commit


def test_each_condition_can_hold(tidemark):
    assert "condition_failed" in tidemark.fails(1, "delete", "a", "--if-exists")
    tidemark("put", "a", "1", "--if-absent")
    tidemark("put", "a", "2", "--if-exists")
    tidemark("put", "a", "3", "--if-version", 2)
    tidemark("put", "a", "4", "--if-value", "3")
    refusal = json.loads(tidemark.run("put", "a", "5", "--if-absent", "-o", "json").stderr)
    assert (refusal["error"], refusal["key"]) == ("condition_failed", "a")
    assert tidemark("get", "a") == "4\n"


def test_add_and_patch_change_a_document(tidemark):
    assert tidemark.json("add", "count", "-3")["sum"] == -3
    assert tidemark.json("add", "count", "0.5")["sum"] == -2.5
    tidemark("patch", "d", '{"a.b": 1, "c": 2, "e": 3}')
    tidemark("add", "d", "4", "--field", "a.b")
    tidemark("patch", "d", "--unset", "c,e")
    assert tidemark.json("get", "d")["value"] == {"a": {"b": 5}}


def test_scan_and_delete_take_ranges(tidemark, cluster):
    fill(cluster, dict.fromkeys(["a", "b/1", "b/2", "c", "d"], 1))
    assert keys(tidemark, "scan", "--prefix", "b/") == ["b/1", "b/2"]
    assert keys(tidemark, "scan", "--from", "b/2", "--to", "d") == ["b/2", "c"]
    assert tidemark("scan", "--reverse", "--limit", 2, "--keys-only") == "d\nc\n"
    assert tidemark("scan", "--count") == "5\n"
    tidemark("delete", "--prefix", "b/")
    tidemark("delete", "--from", "d")
    assert keys(tidemark, "scan") == ["a", "c"]
    tidemark("delete", "--all")
    assert tidemark.json("scan", "--count") == {"count": 0}


def test_scan_goes_on_past_a_page(tidemark, cluster):
    names = [f"{number:04}" for number in range(2500)]
    fill(cluster, dict.fromkeys(names, 1))
    assert keys(tidemark, "scan") == names


def test_every_node_reads_the_past(tidemark, cluster):
    first = tidemark.commit("put", "story", "once")
    gone = tidemark.commit("delete", "story")
    for node in cluster.nodes:
        assert tidemark("get", "story", "--at", first, "--endpoints", node.endpoint) == "once\n"
        assert tidemark("scan", "--at-least", gone, "--endpoints", node.endpoint) == ""
    assert tidemark("history", "story") == f'{gone}\t(deleted)\n{first}\t"once"\n'
    assert tidemark.json("history", "story", "--limit", 1) == {"key": "story", "commit": gone,
                                                               "deleted": True}


def test_an_index_is_made_queried_and_dropped(tidemark, cluster):
    fill(cluster, {"u/a": {"age": 40}, "u/b": {"age": 9}, "u/c": {"age": 40}, "v": {"age": 40}})
    assert "unique_violation" in tidemark.fails(1, "index", "create", "one", "--field", "age",
                                                "--unique")
    tidemark("index", "create", "age", "--prefix", "u/", "--field", "age")
    assert tidemark.json("index", "list") == {"name": "age", "prefix": "u/", "field": "age",
                                              "unique": False, "state": "ready"}
    assert keys(tidemark, "query", "age") == ["u/b", "u/a", "u/c"]
    assert keys(tidemark, "query", "age", "--json", "--equals", 40) == ["u/a", "u/c"]
    assert tidemark("query", "age", "--json", "--from", 1, "--to", 40, "--count") == "1\n"
    as_string = tidemark.run("query", "age", "--equals", 40)
    assert as_string.stdout == "" and "--json" in as_string.stderr
    tidemark("index", "drop", "age")
    assert "not_found" in tidemark.fails(1, "query", "age")
    assert "not_found" in tidemark.fails(1, "index", "drop", "age")


def test_a_lease_takes_its_keys_with_it(tidemark):
    lease = int(tidemark("lease", "grant", "1h"))
    tidemark("put", "held", "yes", "--lease", lease)
    assert tidemark.json("get", "held")["lease"] == lease
    assert tidemark.json("lease", "renew", lease) == {"ttl_ms": 3600000}
    tidemark("lease", "revoke", lease)
    tidemark.fails(1, "get", "held")
    for words in (["lease", "renew", lease], ["lease", "revoke", lease],
                  ["put", "held", "yes", "--lease", lease]):
        assert "not_found" in tidemark.fails(1, *words)


def test_watch_prints_whole_commits_through_a_failover(tidemark, cluster):
    start = tidemark.commit("put", "w/before", "1")
    leader = cluster.leader()
    endpoints = ",".join(node.endpoint for node in [leader, *cluster.followers()])
    with tidemark.background("watch", "--prefix", "w/", "--after", start, "--limit", 2,
                             "--endpoints", endpoints) as watch:
        both = fill(cluster, {"w/a": 1, "w/b": "two", "x": 3})
        assert watch.read_until('"two"\n') == f'{both}\tw/a\t1\n{both}\tw/b\t"two"\n'
        leader.kill()
        gone = tidemark.commit("delete", "w/a")
        assert watch.read_until("\n") == f"{gone}\tw/a\t(deleted)\n"
        assert watch.wait() == 0
    change = tidemark.json("watch", "--after", start, "--limit", 1)
    assert (change["commit"], len(change["entries"])) == (both, 3)


def test_watch_starts_from_now(tidemark):
    old = tidemark.commit("put", "w", "old")
    with tidemark.background("watch", "--limit", 1, "-o", "json") as watch:
        wait_for(lambda: tidemark("put", "w", "new") and watch.process.poll() is not None)
        assert json.loads(watch.read_until("\n"))["commit"] > old


def test_a_node_left_alone_reads_only_the_past(tidemark, cluster):
    commit = tidemark.commit("put", "a", "1")
    cluster.converge()
    alone, other = cluster.followers()
    cluster.leader().kill()
    other.kill()
    hasty = CommandLine(alone.endpoint, flags=["--timeout=200ms"])
    assert tidemark("get", "a", "--at", commit) == "1\n"
    hasty.fails(3, "get", "a")
    hasty.fails(3, "put", "b", "2")


def test_stored_text_cannot_command_a_terminal(tidemark, cluster):
    attack = "\x1b[2J\x07\x9b\x7f"
    commit = fill(cluster, {attack: attack, b"\xff\x9b": {attack: 1}})
    tidemark("pin", "create", attack)
    tidemark("index", "create", attack, "--prefix", attack, "--field", attack)
    for words in (["get", attack], ["get", attack, "--raw"], ["get", attack, "-o", "json"],
                  ["scan"], ["history", attack], ["pin", "list"], ["index", "list"],
                  ["watch", "--after", str(commit - 1), "--limit=1"], ["add", attack, "1"]):
        with tidemark.on_terminal(*words) as terminal:
            terminal.wait()
            shown = terminal.read_until("[2J") + terminal.unread.decode()
            assert not set("\x1b\x07\x9b\x7f") & set(shown), words
    assert tidemark("get", attack) == attack + "\n"
