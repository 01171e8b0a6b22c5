"""Files and requests that worked once work for ever. See format_1/README.md."""

import json
import shutil

import pytest

from cluster import ROOT, Cluster, wait_for
from ops.tests.rescue import digest, restored

SAMPLES = ROOT / "ops" / "tests" / "format_1"
DIGESTS = {int(view): value
           for view, value in json.loads((SAMPLES / "digests.json").read_text()).items()}
NEWEST = max(DIGESTS)
RENEWAL = 20
COMMIT_FIELDS = {"commit", "created", "view", "lease", "horizon"}


@pytest.fixture(params=[1, 2], ids=["held", "raised"])
def node(request, tmp_path):
    """Runs on a copy of the directory, at that format."""
    cluster = Cluster(tmp_path, size=1, flags=["--vacuum-enabled=false", "--segment-bytes=32KiB",
                                               f"--upgrade-hold={request.param == 1}".lower()])
    data = shutil.copytree(SAMPLES / "data", cluster.nodes[0].data)
    for path in data, *data.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)
    with cluster:
        wait_for(lambda: cluster.leader().status()["format"] == request.param, "the format")
        yield cluster.leader()


def assert_whole(node):
    assert node.ok("digest")["view"] == NEWEST
    assert {view: digest(node, view) for view in DIGESTS} == DIGESTS
    node.refused("snapshot_too_old", "digest", at=min(DIGESTS) - 1)
    assert node.ok("put", key="counted", value=0, session="early", seq=1) == {"commit": 3}


def test_the_data_directory_opens_with_every_view_and_session(node):
    assert_whole(node)


def test_the_backup_restores_with_every_view_and_session(offline, tmp_path):
    with restored(offline, SAMPLES / "backup", tmp_path) as cluster:
        assert_whole(cluster.leader())


@pytest.mark.parametrize("view, chores", [(4, 1), (9, 0), (15, 1)],
                         ids=["an index being built", "a lease", "an index being cleared"])
def test_the_backup_restores_at_an_earlier_commit(offline, tmp_path, view, chores):
    with restored(offline, SAMPLES / "backup", tmp_path, "--at", view) as cluster:
        node = cluster.leader()
        assert digest(node, view) == DIGESTS[view]
        assert digest(node, view + chores) == DIGESTS[view + chores]
        assert node.ok("put", key="next", value=1)["commit"] == view + chores + 1


def without_additions(reply, recorded):
    """A reply may gain fields, but a user's value may not."""
    if isinstance(reply, dict) and isinstance(recorded, dict):
        return {name: value if name == "value" else without_additions(value, recorded[name])
                for name, value in reply.items() if name in recorded}
    if isinstance(reply, list) and isinstance(recorded, list) and len(reply) == len(recorded):
        return list(map(without_additions, reply, recorded))
    return reply


def test_recorded_requests_get_the_recorded_replies(node):
    """From format 2 on a renewal takes no commit id, so the ids from there on are one lower."""
    raised = node.status()["format"] > 1

    def renumber(fields):
        return {name: value - 1 if raised and name in COMMIT_FIELDS and value >= RENEWAL else value
                for name, value in fields.items()}

    with node.connect() as wire:
        for line in (SAMPLES / "exchanges.jsonl").read_text().splitlines():
            request, recorded = json.loads(line, object_hook=renumber)
            reply = wire.call(**request)
            assert reply.get("error") == recorded.get("error"), (request, reply)
            # As text, since Python takes true, 1 and 1.0 for equal.
            assert (json.dumps(without_additions(reply, recorded), sort_keys=True) ==
                    json.dumps(recorded, sort_keys=True)), request
