"""The Lease service."""

import pytest

from etcd_client import Etcd
from watching import Watch, shown, under

NOT_FOUND = (5, "etcdserver: requested lease not found")


def grant(etcd, ttl=3600, **fields):
    return etcd.call("Lease/LeaseGrant", TTL=ttl, **fields).ID


def leases(etcd):
    return {lease.ID for lease in etcd.call("Lease/LeaseLeases").leases}


def test_the_node_chooses_positive_ids(etcd):
    chosen = {grant(etcd) for _ in range(20)}
    assert len(chosen) == 20 and min(chosen) > 0
    assert chosen <= leases(etcd)


@pytest.mark.parametrize("lease", [77777, -1, 2**63 - 1, -2**63])
def test_a_client_may_choose_any_id_once(etcd, lease):
    assert grant(etcd, ID=lease) == lease
    assert etcd.refused("Lease/LeaseGrant", TTL=5, ID=lease) == (
        9, "etcdserver: lease already exists")
    etcd.put(b"a", b"", lease=lease)
    assert etcd.get(b"a").lease == lease
    assert lease in leases(etcd)

    revoked = etcd.call("Lease/LeaseRevoke", ID=lease).header.revision
    assert etcd.get(b"a", revision=revoked - 1) and not etcd.get(b"a", revision=revoked)
    assert lease not in leases(etcd)
    assert grant(etcd, ID=lease) == lease


def test_a_ttl_is_raised_to_the_least_and_refused_above_the_most(etcd):
    for asked, granted in ((-5, 2), (0, 2), (1, 2), (3, 3), (9 * 10**9, 9 * 10**9)):
        response = etcd.call("Lease/LeaseGrant", TTL=asked)
        assert response.TTL == granted
        etcd.begin("Lease/LeaseRevoke", ID=response.ID).exception()
    assert etcd.refused("Lease/LeaseGrant", TTL=9 * 10**9 + 1) == (
        11, "etcdserver: too large lease TTL")


@pytest.mark.parametrize("lease", [0, 123456789])
def test_an_unknown_lease_is_an_error_only_to_revoke(make_cluster, lease):
    with Etcd(make_cluster(size=1, etcd=True).leader()) as etcd:
        with etcd.stream("Lease/LeaseKeepAlive") as stream:
            stream.send(ID=lease)
            renewed = stream.receive()
        assert (renewed.ID, renewed.TTL, renewed.header.revision) == (lease, 0, 1)
        left = etcd.call("Lease/LeaseTimeToLive", ID=lease, keys=True)
        assert (left.ID, left.TTL, left.grantedTTL, left.header.revision) == (lease, -1, 0, 1)
        assert etcd.refused("Lease/LeaseRevoke", ID=lease) == NOT_FOUND


def test_time_to_live_gives_what_is_left_and_the_keys(cluster, etcd):
    lease = grant(etcd, 600)
    keys = [b"k%05d" % number for number in range(20000)]
    cluster.leader().ok("commit", timeout_ms=60000, writes=[
        {"op": "put", "key": key, "value": 1, "lease": lease} for key in reversed(keys)])
    etcd.put(keys.pop(), b"no longer leased")

    left = etcd.call("Lease/LeaseTimeToLive", ID=lease)
    assert (left.ID, left.grantedTTL, list(left.keys)) == (lease, 600, [])
    assert 500 < left.TTL < 600
    assert list(etcd.call("Lease/LeaseTimeToLive", ID=lease, keys=True).keys) == keys


def test_less_than_the_ttl_is_left_right_after_a_renewal(cluster):
    with Etcd(cluster.leader()) as etcd, etcd.stream("Lease/LeaseKeepAlive") as stream:
        lease = grant(etcd, 600)
        for _ in range(200):
            stream.send(ID=lease)
            stream.receive()
            assert etcd.call("Lease/LeaseTimeToLive", ID=lease).TTL < 600


def test_only_the_lease_that_is_not_renewed_expires(etcd):
    with Watch(etcd) as watch, etcd.stream("Lease/LeaseKeepAlive") as stream:
        kept = grant(etcd, 3)
        etcd.put(b"e/kept", b"", lease=kept)
        dropped = grant(etcd, 3)
        etcd.put(b"e/2", b"", lease=dropped)
        etcd.put(b"e/1", b"", lease=dropped)
        watch.create(**under(b"e/"))
        events = []
        while not events:
            stream.send(ID=kept)
            assert stream.receive().TTL == 3
            events = watch.drain()
    assert shown(events) == [("DELETE", b"e/1"), ("DELETE", b"e/2")]
    assert events[0].kv.mod_revision == events[1].kv.mod_revision
    assert etcd.call("Lease/LeaseTimeToLive", ID=dropped).TTL == -1
    etcd.call("Lease/LeaseRevoke", ID=kept)


def test_renewals_are_answered_in_order_and_take_no_revision(etcd):
    ttls = {grant(etcd, ttl): ttl for ttl in range(600, 610)} | {0: 0, 424242: 0}
    asked = list(ttls) * 150
    before = etcd.call("KV/Range", key=b"a").header.revision
    with etcd.stream("Lease/LeaseKeepAlive") as stream:
        for lease in asked:
            stream.send(ID=lease)
        stream.half_close()
        responses = list(stream)
    assert [(each.ID, each.TTL) for each in responses] == [(lease, ttls[lease]) for lease in asked]
    assert {each.header.revision for each in responses} == {before}


def test_a_keepalive_stream_that_sends_nothing_ends_at_its_half_close(etcd):
    with etcd.stream("Lease/LeaseKeepAlive") as stream:
        stream.half_close()
        assert list(stream) == []


def test_a_keepalive_stream_outlives_the_leader(cluster, etcd):
    lease = grant(etcd)
    with etcd.stream("Lease/LeaseKeepAlive") as stream:
        stream.send(ID=lease)
        assert stream.receive().TTL == 3600
        cluster.leader().kill()
        stream.send(ID=lease)
        assert stream.receive().TTL == 3600


def test_a_native_lease_has_its_ttl_rounded_up(cluster, etcd):
    lease = cluster.leader().ok("lease_grant", ttl_ms=600001)["lease"]
    assert etcd.call("Lease/LeaseTimeToLive", ID=lease).grantedTTL == 601
