"""The change feed."""

import itertools
import threading

import pytest

import tidemark
from tidemark import Delete, Put


def summary(change):
    return change.commit, {entry.key: "deleted" if entry.deleted else entry.value
                           for entry in change.entries}


def test_a_feed_gives_whole_commits_of_its_range_from_now_on(db):
    db.put("k/before", 0)
    feed = db.changes("k/")
    first = db.commit([Put("k/a", 1), Put("other", 1), Put("k/b", 2)]).commit
    db.put("other", 2)
    second = db.commit([Delete("k/a"), Put("k/b", 3)]).commit
    assert summary(next(feed)) == (first, {"k/a": 1, "k/b": 2})
    assert summary(next(db.changes("k/", after=feed.position))) == summary(next(feed)) \
        == (second, {"k/a": "deleted", "k/b": 3})
    assert feed.poll(0.05) is None
    assert feed.position == second


def test_a_waiting_feed_is_woken(db):
    feed = db.changes()
    writer = threading.Timer(0.05, db.put, ["key", 1])
    writer.start()
    assert summary(next(feed))[1] == {"key": 1}
    writer.join()


def test_a_commit_larger_than_a_page_comes_whole(db):
    feed = db.changes()
    names = [f"k/{number:02}" for number in range(11)]
    commits = [db.put("small", 1), db.commit([Put(name, bytes(1 << 20)) for name in names]).commit,
               db.put("small", 2)]
    changes = list(itertools.islice(feed, 3))
    assert [change.commit for change in changes] == commits
    assert sorted(entry.key for entry in changes[1].entries) == names
    assert feed.poll(0) is None


def test_a_feed_has_no_gap_and_no_repeat_when_its_node_dies(cluster, connect):
    serving = cluster.followers()[0]
    db = connect(serving, cluster.leader())
    feed = db.changes()
    with db.pipeline() as pipeline:
        puts = [pipeline.put(f"k/{number}", number) for number in range(1500)]
    seen = [change.commit for change in itertools.islice(feed, 700)]
    serving.kill()
    last = db.put("last", 1)
    seen += [change.commit for change in itertools.islice(feed, 801)]
    assert seen == sorted(put.result() for put in puts) + [last]


def test_a_feed_that_vacuum_overtook_says_so(make_cluster, connect):
    db = connect(*make_cluster(size=1).nodes)
    feed = db.changes()
    db.put("key", 1)
    db.vacuum(to=db.put("key", 2))
    with pytest.raises(tidemark.SnapshotTooOldError):
        next(feed)
