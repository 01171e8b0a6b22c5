"""log, pins, vacuum, readers, and the commands about nodes and members."""

import datetime

from cluster import Node, free_port, wait_for
from ops.tests.command_line import CommandLine


def test_log_finds_the_commit_for_a_time(tidemark):
    first = tidemark.commit("put", "a", "1")
    time_ms = tidemark.json("log", "--limit", 1)["time_ms"]
    wait_for(lambda: datetime.datetime.now().timestamp() * 1000 > time_ms + 1)
    second = tidemark.commit("put", "a", "2")
    lines = [line.split("\t") for line in tidemark("log", "--limit", 2).splitlines()]
    assert [(line[0], line[2]) for line in lines] == [(str(second), "1 write"),
                                                      (str(first), "1 write")]

    moment = datetime.datetime.fromisoformat(lines[1][1])
    assert round(moment.timestamp() * 1000) == time_ms
    east = moment.astimezone(datetime.timezone(datetime.timedelta(hours=9)))
    local = east.replace(tzinfo=None).isoformat(" ")
    for text in (lines[1][1], east.isoformat(), local):
        assert tidemark("log", "find", text, env={**tidemark.variables, "TZ": "JST-9"}) \
            == f"{first}\n"
    assert tidemark.commit("log", "--until", lines[1][1], "--limit", 1) == first
    assert tidemark.commit("log", "find", "0s ago") == second
    assert "that old" in tidemark.fails(1, "log", "find", "2001-01-01")


def test_log_goes_on_past_a_page(tidemark, cluster):
    with cluster.leader().connect() as wire:
        sent = [wire.send("put", key="a", value=number) for number in range(1200)]
        newest = max(wire.receive(each)["commit"] for each in sent)
    commits = [row["commit"] for row in tidemark.rows("log", "--limit", 1100)]
    assert commits == list(range(newest, newest - 1100, -1))


def test_a_named_pin_holds_vacuum_back_and_names_a_view(tidemark):
    old = tidemark.commit("put", "a", "old")
    new = tidemark.commit("put", "a", "new")
    assert tidemark("pin", "create", "kept", "--at", old) == f"view {old}\n"
    assert tidemark.rows("pin", "list") == [{"name": "kept", "view": old}]
    held = tidemark.run("vacuum", "--to", new)
    assert held.stdout == f"horizon {old}\n" and "stopped below" in held.stderr
    assert tidemark("get", "a", "--at", "kept") == "old\n"
    assert tidemark.commit("watch", "--after", "kept", "--limit", 1) == new

    tidemark("pin", "drop", "kept")
    assert "not_found" in tidemark.fails(1, "get", "a", "--at", "kept")
    assert "not_found" in tidemark.fails(1, "pin", "drop", "kept")
    assert tidemark.json("vacuum", "--to", new) == {"horizon": new}
    assert tidemark.json("vacuum") == {"horizon": new}
    wait_for(lambda: tidemark.json("status")["horizon"] == new)
    assert "snapshot_too_old" in tidemark.fails(1, "get", "a", "--at", old)


def test_a_reader_is_listed_and_can_be_ended(tidemark, cluster):
    node = cluster.nodes[1]
    begun = node.ok("begin")
    reader = tidemark.json("readers")
    assert (reader["node"], reader["pin"], reader["view"]) == (2, begun["pin"], begun["view"])
    assert tidemark("readers").splitlines()[1].split()[:2] == ["2", str(begun["pin"])]
    assert "not among the endpoints" in tidemark.fails(1, "readers", "end", 9, begun["pin"])
    tidemark("readers", "end", 2, begun["pin"])
    node.refused("not_found", "get", key="a", pin=begun["pin"])
    assert tidemark.rows("readers") == []
    assert "not_found" in tidemark.fails(1, "readers", "end", 2, begun["pin"])


def test_status_and_digest_speak_for_the_node_asked(tidemark, cluster):
    commit = tidemark.commit("put", "a", "1")
    expected = cluster.leader().ok("digest", at=commit)
    for node in cluster.nodes:
        assert tidemark.json("status", "--endpoints", node.endpoint)["id"] == node.id
        assert tidemark.json("digest", "--at", commit, "--endpoints", node.endpoint) == expected
    text = tidemark("status")
    assert f"leader {cluster.leader().id}," in text
    assert all(node.peer in text for node in cluster.nodes)


def test_checkpoint_visits_every_node_that_is_up(tidemark, cluster):
    tidemark("put", "a", "1")
    commit = cluster.converge()
    rows = tidemark.rows("checkpoint")
    assert [row["node"] for row in rows] == [1, 2, 3]
    assert all(row["commit"] >= commit for row in rows)

    cluster.nodes[0].stop()
    result = CommandLine(cluster.endpoints, flags=()).run("checkpoint")
    assert result.returncode == 3 and str(cluster.nodes[0].client_port) in result.stderr
    assert [line.split(",")[0] for line in result.stdout.splitlines()] == ["node 2", "node 3"]


def test_transfer_moves_the_leadership(tidemark, cluster):
    chosen = cluster.followers()[0]
    assert tidemark("transfer", chosen.id) == f"leader {chosen.id}\n"
    assert cluster.leader() is chosen
    assert tidemark.json("transfer")["leader"] == cluster.leader().id != chosen.id
    assert "not_found" in tidemark.fails(1, "transfer", 9)


def test_a_member_is_added_moved_promoted_and_removed(make_cluster):
    cluster = make_cluster()
    tidemark = CommandLine(cluster.endpoints)
    new = Node(4, cluster.directory)
    new.cluster_flag = f"{cluster.nodes[0].cluster_flag},4={new.peer}"

    def fourth():
        rows = tidemark.rows("member", "list", "--endpoints", cluster.leader().endpoint)
        return next((row for row in rows if row["id"] == 4), None)

    assert tidemark("member", "add", 4, f"tcp://127.0.0.1:{free_port()}", "--learner") \
        == "added 4\n"
    assert tidemark.json("member", "update", 4, new.peer) == {"updated": 4}
    assert (fourth()["peer"], fourth()["voter"]) == (new.peer, False)
    cluster.nodes.append(new)
    new.start()
    tidemark("put", "a", "1")
    cluster.converge()
    assert not fourth()["voter"]
    assert tidemark("member", "promote", 4) == "promoted 4\n"
    wait_for(lambda: fourth()["voter"])
    new.stop()
    assert tidemark("member", "remove", 4) == "removed 4\n"
    assert fourth() is None
    for words in (["remove", 9], ["promote", 9], ["update", 9, new.peer]):
        assert "not_found" in tidemark.fails(1, "member", *words)
    assert "bad_request" in tidemark.fails(1, "member", "add", 5, "nowhere")
