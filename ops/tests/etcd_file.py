"""Writes snapshots as etcd would, and as it never would. ops/rescue/etcd/ has the layouts."""

import hashlib
import struct

from etcd_client import MESSAGES

BRANCH, LEAF, META = 1, 2, 4
HEADER_BYTES = ELEMENT_BYTES = 16


def revision_key(revision, place=0):
    return struct.pack(">QcQ", revision, b"_", place)


def put(revision, key, value=b"", place=0, created=None, version=1, lease=0):
    pair = MESSAGES["KeyValue"](key=key, value=value, create_revision=created or revision,
                                mod_revision=revision, version=version, lease=lease)
    return revision_key(revision, place), pair.SerializeToString()


def deletion(revision, key, place=0):
    return revision_key(revision, place) + b"t", MESSAGES["KeyValue"](key=key).SerializeToString()


def lease(number, ttl):
    # A header's first two fields have the numbers and the encoding of a lease's.
    message = MESSAGES["Header"](cluster_id=number % 2**64, member_id=ttl)
    return struct.pack(">q", number), message.SerializeToString()


def hashed(content):
    return bytes(content) + hashlib.sha256(content).digest()


def _fnv1a(content):
    state = 0xcbf29ce484222325
    for byte in content:
        state = (state ^ byte) * 0x100000001b3 % 2**64
    return state


def _elements(kind, items, flags=0):
    """With their keys and values."""
    heads, tails, tail_bytes = [], [], 0
    for place, (key, value) in enumerate(items):
        distance = (len(items) - place) * ELEMENT_BYTES + tail_bytes
        heads.append(struct.pack("<IIQ", distance, len(key), value) if kind == BRANCH else
                     struct.pack("<IIII", flags, distance, len(key), len(value)))
        tails.append(key if kind == BRANCH else key + value)
        tail_bytes += len(tails[-1])
    return b"".join(heads + tails)


class Database:
    """A bbolt file in the making. Each of its methods returns the page that it took."""

    def __init__(self, page_bytes=512, fanout=3):
        self.page_bytes, self.fanout = page_bytes, fanout
        self.content = bytearray(2 * page_bytes)

    def node(self, kind, items, flags=0):
        page, body = len(self.content) // self.page_bytes, _elements(kind, items, flags)
        overflow = (HEADER_BYTES + len(body) - 1) // self.page_bytes
        node = struct.pack("<QHHI", page, kind, len(items), overflow) + body
        self.content += node.ljust((1 + overflow) * self.page_bytes, b"\0")
        return page

    def tree(self, items, kind=LEAF, flags=0):
        groups = [items[at:at + self.fanout] for at in range(0, len(items), self.fanout)]
        if len(groups) <= 1:
            return self.node(kind, items, flags)
        return self.tree([(group[0][0], self.node(kind, group, flags)) for group in groups], BRANCH)

    def meta(self, page, root, transaction, version=2):
        fields = struct.pack("<IIIIQQqQQ", 0xed0cdaed, version, self.page_bytes, 0, root, 0, -1,
                             len(self.content) // self.page_bytes, transaction)
        node = struct.pack("<QHHI", page, META, 0, 0) + fields + struct.pack("<Q", _fnv1a(fields))
        self.content[page * self.page_bytes:page * self.page_bytes + len(node)] = node
        return page

    def buckets(self, **buckets):
        """Each is its items, the page of its root, or its encoding. Small ones are inline."""
        def encode(bucket):
            if isinstance(bucket, bytes):
                return bucket
            if isinstance(bucket, list) and len(bucket) <= 2:
                return struct.pack("<24xHH4x", LEAF, len(bucket)) + _elements(LEAF, bucket)
            return struct.pack("<Q8x", bucket if isinstance(bucket, int) else self.tree(bucket))

        root = self.tree([(name.encode(), encode(bucket)) for name, bucket
                          in sorted(buckets.items()) if bucket is not None], flags=1)
        self.meta(0, root, 7)
        self.meta(1, root, 6)
        return root


def snapshot(rows, leases=(), scheduled=None, finished=None, database=None, **buckets):
    database = database or Database()
    meta = [(name, revision_key(revision)) for name, revision in
            [(b"finishedCompactRev", finished), (b"scheduledCompactRev", scheduled)] if revision]
    database.buckets(**{"key": rows, "lease": sorted(leases), "meta": meta, **buckets})
    return hashed(database.content)
