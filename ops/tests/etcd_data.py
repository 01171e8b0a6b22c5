"""Fills an etcd at random, and holds what was restored from its snapshot against it."""

import random

from cluster import Cluster
from etcd_client import Etcd
from ops.tests.rescue import SMALL_SEGMENTS
from real_etcd import etcdctl

EVERYTHING = {"key": b"\0", "range_end": b"\0"}
LEASE_IDS = [1, 2, 77, 2**63 - 1, -1, -2**63]
TTL_SECONDS = 3600


class Writer:
    """Every kind of write, on few enough keys that they meet. Leases' ids come back."""

    def __init__(self, etcd, seed):
        self.etcd, self.dice, self.leases = etcd, random.Random(seed), []
        self.keys = [b"k" * 4096, b"\0", b"\xff\xff", "schlüssel".encode(),
                     *(self.dice.randbytes(self.dice.randint(1, 9)) for _ in range(20)),
                     *(b"/registry/pods/%d" % number for number in range(40))]

    def write(self, count):
        kinds = [self._put, self._txn, self._delete, self._delete_range, self._grant_or_revoke]
        for write in self.dice.choices(kinds, [20, 8, 4, 1, 4], k=count):
            write()
        return self.etcd.put(b"last", b"write").header.revision

    def _pair(self, key):
        value = self.dice.choice([b"", b"null", b'{"a": 1}', "wört".encode(), b"\xc3", b"a\0b",
                                  self.dice.randbytes(self.dice.choice([20, 300, 9000]))])
        return {"key": key, "value": value, "lease": self.dice.choice([0, 0, *self.leases])}

    def _put(self):
        self.etcd.call("KV/Put", **self._pair(self.dice.choice(self.keys)))

    def _txn(self):
        self.etcd.call("KV/Txn", success=[
            {"request_put": self._pair(key)} if self.dice.random() < 0.7 else
            {"request_delete_range": {"key": key}} for key in self.dice.sample(self.keys, 5)])

    def _delete(self):
        self.etcd.call("KV/DeleteRange", key=self.dice.choice(self.keys))

    def _delete_range(self):
        start = b"/registry/pods/%d" % self.dice.randint(1, 3)
        self.etcd.call("KV/DeleteRange", key=start, range_end=start + b"9")

    def _grant_or_revoke(self):
        number = self.dice.choice(LEASE_IDS)
        if number in self.leases:
            self.etcd.call("Lease/LeaseRevoke", ID=number)
            self.leases.remove(number)
        else:
            self.etcd.call("Lease/LeaseGrant", ID=number, TTL=TTL_SECONDS)
            self.leases.append(number)


def pairs(etcd, revision=0):
    return list(etcd.call("KV/Range", revision=revision, **EVERYTHING).kvs)


def as_entry(pair):
    """As the native API gives it."""
    def plain(content):
        try:
            return content.decode()
        except UnicodeDecodeError:
            return content
    return {"key": plain(pair.key), "value": plain(pair.value), "commit": pair.mod_revision,
            "created": pair.create_revision, "version": pair.version,
            **({"lease": pair.lease % 2**64} if pair.lease else {})}


def entries(wire, at):
    page = wire.ok("scan", at=at)
    found = page["entries"]
    while page.get("cursor"):
        page = wire.ok("scan", cursor=page["cursor"])
        found += page["entries"]
    return found


def events(etcd, first, last, **options):
    found = []
    with etcd.stream("Watch/Watch") as stream:
        stream.send(create_request={"start_revision": first, **EVERYTHING, **options})
        while not found or found[-1].kv.mod_revision < last:
            reply = stream.receive()
            assert not reply.canceled, reply
            found += reply.events
    return found


def leases(etcd):
    def describe(number):
        reply = etcd.call("Lease/LeaseTimeToLive", ID=number, keys=True)
        return reply.grantedTTL, sorted(reply.keys)
    return {each.ID: describe(each.ID) for each in etcd.call("Lease/LeaseLeases").leases}


def restored(command, snapshot, directory, *flags):
    """A cluster of one that serves etcd's API, not yet started; and what the command printed."""
    cluster = Cluster(directory, size=1, flags=SMALL_SEGMENTS, etcd=True)
    return cluster, command.json("restore", snapshot, "--data", cluster.nodes[0].data, *flags)


def assert_same(node, original, first, last):
    """At those revisions and some between, through both APIs."""
    with node.connect() as wire, Etcd(node) as copy:
        assert copy.call("KV/Range", key=b"any").header.revision == last
        for revision in [*range(first, last, 1 + (last - first) // 25), last]:
            expected = pairs(original, revision)
            assert entries(wire, revision) == [as_entry(pair) for pair in expected]
            assert pairs(copy, revision) == expected
        assert events(copy, first, last, prev_kv=True) == events(original, first, last,
                                                                 prev_kv=True)
        assert leases(copy) == leases(original)


def check_moving_in(command, address, directory, seed):
    """Whole, while it compacts, and compacted up to a last revision that overwrites and deletes."""
    def check(name, horizon):
        etcdctl(address, "snapshot", "save", directory / f"{name}.db")
        cluster, said = restored(command, directory / f"{name}.db", directory / name)
        assert (said["commit"], said["horizon"]) == (last, horizon)
        assert (said["keys"], said["leases"]) == (len(pairs(original)), len(writer.leases))
        with cluster:
            assert_same(cluster.leader(), original, horizon + 1, last)

    with Etcd(address) as original:
        writer = Writer(original, seed)
        middle = writer.write(150)
        original.put(b"large", writer.dice.randbytes(1400000))
        original.put(b"large", "ü".encode() * 40000)
        writer.write(150)
        lease = max(writer.leases, default=0)
        last = original.call("KV/Txn", success=[
            {"request_put": {"key": b"last", "value": b"txn", "lease": lease}},
            {"request_delete_range": {"key": b"large"}}]).header.revision
        check("whole", 0)
        original.call("KV/Compact", revision=middle)
        check("compacting", middle)
        original.call("KV/Compact", revision=last, physical=True)
        original.call("Maintenance/Defragment")
        check("defragmented", last - 1)
