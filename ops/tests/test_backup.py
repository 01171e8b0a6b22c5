"""tidemark backup and restore, and the operations behind them."""

import re
import resource
import signal

import pytest

from cluster import BINARY, ROOT, Cluster, environment, wait_for
from ops.tests.command_line import CommandLine
from ops.tests.rescue import SMALL_SEGMENTS, await_votes, contents, digest, load, restored
from ops.tests.test_command_line_page import run_in_one_shell

MIB = 1 << 20
SAMPLE = ROOT / "ops" / "tests" / "format_1" / "backup"


def lone_node(make_cluster, *flags):
    (node,) = make_cluster(size=1, flags=[*SMALL_SEGMENTS, *flags]).nodes
    return node, CommandLine(node.endpoint)


def test_a_backup_under_load_restores_with_the_sources_digest(make_cluster, offline, tmp_path):
    source = make_cluster(flags=SMALL_SEGMENTS)
    leader, follower = source.leader(), source.followers()[0]
    for number in range(3):
        leader.ok("put", key=f"large/{number}", value=bytes([number]) * MIB, timeout_ms=60000)
    leader.ok("index_create", name="n", prefix="load/", field="n", timeout_ms=60000)
    with load(leader) as commits:
        wait_for(lambda: len(commits) > 20, "writes")
        horizon = leader.ok("vacuum", to=commits[10], timeout_ms=60000)["horizon"]
        seen = len(commits)
        wait_for(lambda: len(commits) > seen + 20, "more writes")
        acknowledged = commits[-1]
        saved = CommandLine(follower.endpoint).json("backup", tmp_path / "file")
        wait_for(lambda: commits[-1] > saved["commit"], "writes after the backup")

    assert saved["commit"] >= acknowledged and saved["horizon"] == horizon > 0
    assert saved["node"] == follower.id
    assert saved["bytes"] == (tmp_path / "file").stat().st_size > 3 * MIB
    assert (tmp_path / "file").stat().st_mode & 0o077 == 0
    for at in horizon, (horizon + acknowledged) // 2, saved["commit"]:
        with restored(offline, tmp_path / "file", tmp_path / str(at), "--at", at) as copy:
            node = copy.leader()
            assert node.ok("digest") == leader.ok("digest", at=at)
            assert digest(node, horizon) == digest(leader, horizon)
            assert node.ok("history", key="load/3") == leader.ok("history", key="load/3", at=at)
            assert node.ok("put", key="next", value=1)["commit"] == at + 1


def test_the_other_members_join_a_restored_node_and_get_their_votes(offline, tmp_path):
    cluster = Cluster(tmp_path, flags=SMALL_SEGMENTS)
    seed = cluster.nodes[1]
    made = offline.json("restore", SAMPLE, "--data", seed.data, "--id", seed.id,
                        "--cluster", seed.cluster_flag)
    with cluster:
        await_votes(cluster)
        assert {node.status()["cluster"] for node in cluster.nodes} == {made["cluster"]}
        assert len({digest(node, made["commit"]) for node in cluster.nodes}) == 1
        seed.kill()
        assert cluster.leader().ok("put", key="a", value=1)["commit"] == made["commit"] + 1


def test_a_restore_that_goes_backwards_gives_old_clients_an_error(make_cluster, offline, tmp_path):
    node, tidemark = lone_node(make_cluster)
    old_cluster = node.status()["cluster"]
    node.ok("put", key="a", value="saved")
    tidemark("backup", tmp_path / "file")
    known = node.ok("put", key="a", value="lost")["commit"]

    with tidemark.background("shell") as old_client:
        old_client.type(f"get a --at {known}\n")
        old_client.read_until("lost")
        node.stop()
        node.wipe()
        new_cluster = offline.json("restore", tmp_path / "file", "--data", node.data)["cluster"]
        node.start()
        assert tidemark.commit("put", "a", "unrelated") == known
        old_client.type(f"get a --at {known}\n")
        assert "unrelated" not in old_client.read_until("the cluster has been replaced")
    assert new_cluster != old_cluster
    refusal = node.refused("bad_request", "get", key="a", at=known, cluster=old_cluster)
    assert refusal["cluster"] == new_cluster


def test_a_session_never_answers_with_a_commit_that_was_left_out(make_cluster, offline, tmp_path):
    node, tidemark = lone_node(make_cluster)
    node.ok("put", key="a", value=1)
    node.ok("put", key="a", value=2)
    write = {"key": "b", "value": 1, "session": "s", "seq": 1}
    assert node.ok("put", **write)["commit"] == 3
    tidemark("backup", tmp_path / "file")
    for at, answer in (3, 3), (1, 2), (0, 1):
        with restored(offline, tmp_path / "file", tmp_path / str(at), "--at", at) as copy:
            assert copy.leader().ok("put", **write)["commit"] == answer
            assert copy.leader().ok("get", key="b")["entry"]["commit"] == answer


def test_a_node_without_a_majority_is_backed_up_only_on_request(make_cluster, tmp_path):
    cluster = make_cluster(flags=SMALL_SEGMENTS)
    commit = cluster.leader().ok("put", key="a", value=1)["commit"]
    cluster.converge()
    alone, *others = cluster.nodes
    for node in others:
        node.kill()
    folder = tmp_path / "backups"
    folder.mkdir()

    alone.refused("unavailable", "backup", timeout_ms=100)
    hasty = CommandLine(alone.endpoint, flags=["--timeout=300ms"])
    assert "--at-least 0" in hasty.fails(3, "backup", folder / "file")
    with CommandLine(alone.endpoint).background("backup", folder / "file") as waiting:
        wait_for(lambda: list(folder.iterdir()), "the temporary file")
        assert waiting.stop() == -signal.SIGTERM
    assert not list(folder.iterdir())
    saved = CommandLine(alone.endpoint).json("backup", folder / "file", "--at-least", 0)
    assert saved["commit"] == commit


def test_a_backup_replaces_a_file_only_if_asked_and_only_when_whole(make_cluster, tmp_path):
    node, tidemark = lone_node(make_cluster)
    node.ok("put", key="a", value=bytes(5000))
    folder = tmp_path / "backups"
    folder.mkdir()
    (folder / "file").write_bytes(b"precious")

    assert "--overwrite" in tidemark.fails(2, "backup", folder / "file")
    assert "not a regular file" in tidemark.fails(2, "backup", folder, "--overwrite")
    assert "No such file" in tidemark.fails(2, "backup", folder / "missing" / "file")
    assert "too large" in tidemark.fails(
        74, "backup", folder / "file", "--overwrite",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)))
    assert contents(folder) == {"file": b"precious"}

    tidemark("backup", folder / "file", "--overwrite")
    (checkpoint,) = node.data.glob("checkpoint-*")
    whole = checkpoint.read_bytes()
    assert contents(folder) == {"file": whole}
    checkpoint.write_bytes(whole[:3000] + b"\1" + whole[3001:])
    assert "checksum mismatch" in tidemark.fails(65, "backup", folder / "file", "--overwrite")
    assert contents(folder) == {"file": whole}


def test_an_open_backup_outlasts_its_checkpoint(make_cluster):
    node, _ = lone_node(make_cluster)
    node.ok("put", key="a", value=bytes(MIB), timeout_ms=60000)
    opened = node.ok("backup", timeout_ms=60000)
    (checkpoint,) = node.data.glob("checkpoint-*")
    whole = checkpoint.read_bytes()
    node.ok("delete", key="a")
    node.ok("checkpoint", timeout_ms=60000)
    assert not checkpoint.exists()

    node.refused("bad_request", "backup_read", backup=opened["backup"], offset=opened["bytes"])
    first = node.ok("backup_read", backup=opened["backup"])["data"]
    assert len(first) == MIB
    assert first + node.ok("backup_read", backup=opened["backup"], offset=MIB)["data"] == whole
    node.refused("not_found", "backup_read", backup=opened["backup"])


def test_open_backups_are_few_and_idle_ones_lapse(make_cluster):
    node, _ = lone_node(make_cluster)
    opened = [node.ok("backup", timeout_ms=60000)["backup"] for _ in range(4)]
    node.refused("overloaded", "backup")
    node.ok("backup_read", backup=opened[0])
    node.ok("backup")

    node.flags += ["--vacuum-reader-timeout", "100ms"]
    node.restart()
    idle = node.ok("backup", timeout_ms=60000)["backup"]
    wait_for(lambda: "a backup went unread" in node.log(), "the backup to lapse")
    node.refused("not_found", "backup_read", backup=idle)


@pytest.mark.parametrize("spoil", [
    lambda whole: b"", lambda whole: whole[:-12], lambda whole: whole + b"\0",
    lambda whole: whole[:-20] + bytes([whole[-20] ^ 1]) + whole[-19:], lambda whole: b"{}\n" * 99,
], ids=["empty", "cut", "lengthened", "flipped", "other"])
def test_a_damaged_backup_is_refused_and_leaves_nothing(offline, tmp_path, spoil):
    (tmp_path / "file").write_bytes(spoil(SAMPLE.read_bytes()))
    for flags in [], ["--at", 5]:
        said = offline.fails(65, "restore", "file", "--data", "new", *flags, cwd=tmp_path)
        assert "file is damaged" in said and not (tmp_path / "new").exists()


@pytest.mark.parametrize("words, complaint", [
    ([SAMPLE, "--at", 1], "holds commits"), ([SAMPLE, "--at", 999], "holds commits"),
    ([SAMPLE, "--cluster", "2=tcp://127.0.0.1:1"], "do not include this node"),
    ([SAMPLE, "--cluster", "nonsense"], "--cluster cannot be"), (["absent"], "is missing"),
])
def test_a_mistaken_restore_leaves_nothing(offline, tmp_path, words, complaint):
    assert complaint in offline.fails(2, "restore", "--data", "new", *words, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_restore_overwrites_nothing(offline, tmp_path):
    offline("restore", SAMPLE, "--data", tmp_path / "node")
    before = contents(tmp_path)
    assert "already" in offline.fails(2, "restore", SAMPLE, "--data", tmp_path / "node")
    assert "neither empty" in offline.fails(2, "restore", SAMPLE, "--data", tmp_path)
    assert "--data is required" in offline.fails(2, "restore", SAMPLE)
    assert contents(tmp_path) == before


def test_the_examples_print_what_the_page_shows(make_cluster, tmp_path):
    page = (ROOT / "docs" / "backup.md").read_text()
    online, offline = (
        re.findall(r"^\$ (.*\n)((?:(?!\$ |```).*\n)*)", part, re.MULTILINE)
        for part in page.split("## Repair"))
    cluster = make_cluster(flags=SMALL_SEGMENTS)
    (cluster.directory / "tidemark").symlink_to(BINARY)
    variables = environment(TIDEMARK_ENDPOINTS=cluster.endpoints)
    variables["PATH"] = f"{cluster.directory}:{variables['PATH']}"

    run_in_one_shell(online, cwd=cluster.directory, env=variables)
    cluster.converge()
    cluster.close()
    run_in_one_shell(offline, cwd=cluster.directory, env=variables)
