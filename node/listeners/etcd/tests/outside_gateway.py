"""Odd JSON gets the same answer from the gateway as from etcd 3.7's."""

from types import SimpleNamespace

import pytest

from embedded_etcd import EmbeddedEtcd
from gateway_client import Gateway

NUMBERS = ['1', '"1"', '1.0', '1e0', '"10E-1"', '0.1e+1', '-0', '"-0"', '0e9', '1.5', '"1e-1"',
           '" 1"', '"+1"', '"0x1"', '""', '01', '1e18', '1e19', '9223372036854775807',
           '9223372036854775808', '-9223372036854775808', '-9223372036854775809', 'null', 'true',
           '[1]', '{}', '"NaN"']
ENUMS = ['"DESCEND"', '"descend"', '""', '2', '"2"', '2.0', '2147483648', 'null', 'true', '[]']
BINARIES = ['"YQ=="', '"YQ"', '"YQ="', '"YR=="', '"Y"', '"YQ==YQ=="', '"Y Q=="', '"-_8"', '"+/8"',
            '"+_8="', '"\\u0059Q=="', '"YQ==\\r\\n\\r\\n"', '"===="', '""', '97', '["YQ=="]',
            'null']
FIELDS = ['"keysOnly":true', '"KeysOnly":true', '"keys_only":"true"', '"keys_only":1',
          '"keys_only":null,"keysOnly":true', '"other":1,"other":{"a":[null]}', '"other":[1,]']
ALL = '"key":"AA==","range_end":"AA=="'
REQUESTS = [
    *(("kv/range", f'{{{ALL},"limit":{each}}}') for each in NUMBERS),
    *(("kv/range", f'{{{ALL},"sort_order":{each}}}') for each in ENUMS),
    *(("kv/range", f'{{"key":{each}}}') for each in BINARIES),
    *(("kv/range", f"{{{ALL},{each}}}") for each in FIELDS),
    *(("kv/range", each) for each in ["", "null", "[]", "{", f"{{{ALL}}}x", f" \n{{{ALL}}}\n"]),
    *(("kv/txn", each) for each in [
        '{}', '{"success":null}', '{"success":[null]}', '{"success":{}}', '{"success":[{}]}',
        '{"compare":[{"key":"YQ==","version":1,"lease":null}]}',
        '{"compare":[{"key":"YQ==","version":1,"lease":1}]}',
        '{"success":[{"requestTxn":{"success":[{"requestRange":{"key":"YQ=="}}]}}]}']),
    ("lease/revoke", '{"ID":1}'), ("lease/timetolive", '{"id":1}'), ("lease/keepalive", '{"ID":1}'),
    ("maintenance/alarm", "{}"), ("maintenance/defragment", ""), ("kv/nothing", ""),
    ("maintenance/transfer-leadership", '{"targetID":9}'), ("auth/authenticate", "{}"),
]


@pytest.fixture(scope="module")
def gateways(tmp_path_factory, module_cluster):
    with EmbeddedEtcd(tmp_path_factory.mktemp("real")) as real, \
            Gateway(SimpleNamespace(etcd=real.addresses[0])) as theirs, \
            Gateway(module_cluster.leader()) as ours:
        for gateway in theirs, ours:
            for key in "YQ==", "Yg==", "+/8=":
                gateway.ok("kv/put", key=key, value=key)
        yield theirs, ours


def comparable(reply):
    """Without ids, and without the texts that no client matches."""
    if isinstance(reply, list):
        return [comparable(each) for each in reply]
    if not isinstance(reply, dict):
        return reply
    if "code" in reply:
        return reply["code"], reply["message"].startswith("etcdserver:") and reply["message"]
    return {name: bool(value) if name in ("cluster_id", "member_id", "raft_term")
            else comparable(value) for name, value in reply.items()}


@pytest.mark.parametrize("route, body", REQUESTS)
def test_both_answer_alike(gateways, route, body):
    theirs, ours = (comparable(list(gateway.post(route, body))) for gateway in gateways)
    assert ours == theirs
