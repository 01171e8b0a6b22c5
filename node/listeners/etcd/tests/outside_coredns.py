"""CoreDNS answers from records that are kept in Tidemark."""

import json

import dns.message
import dns.query
import dns.rcode

from cluster import free_port
from etcd_client import Etcd
from programs import Program, installed, servers
from wire import PATIENCE_SECONDS


class CoreDns(Program):
    def __init__(self, directory, addresses):
        self._port = free_port()
        (directory / "Corefile").write_text(f"""example.test:{self._port} {{
            bind 127.0.0.1
            errors
            etcd {{
                endpoint {" ".join(f"http://{address}" for address in addresses)}
            }}
        }}""")
        super().__init__(directory / "coredns.log", installed("conda", "bin", "coredns"),
                         "-conf", directory / "Corefile")

    def is_ready(self):
        return self.resolve("example.test", "SOA")

    def resolve(self, name, kind):
        """The records as text, or the name of the error."""
        reply = dns.query.tcp(dns.message.make_query(name, kind), "127.0.0.1", PATIENCE_SECONDS,
                              self._port)
        if reply.rcode() != dns.rcode.NOERROR:
            return dns.rcode.to_text(reply.rcode())
        return {record.to_text() for records in reply.answer for record in records}


def test_names_resolve_as_their_records_change(tmp_path):
    with servers(tmp_path, size=3) as addresses, CoreDns(tmp_path, addresses) as resolver, \
            Etcd(addresses[0]) as etcd:
        def publish(path, **record):
            etcd.put(b"/skydns/test/example/" + path, json.dumps(record).encode())

        assert resolver.resolve("web.example.test", "A") == "NXDOMAIN"
        publish(b"web/one", host="192.0.2.1")
        publish(b"web/two", host="192.0.2.2")
        publish(b"db", host="192.0.2.3", port=5432)
        assert resolver.resolve("web.example.test", "A") == {"192.0.2.1", "192.0.2.2"}
        assert resolver.resolve("two.web.example.test", "A") == {"192.0.2.2"}
        assert resolver.resolve("db.example.test", "SRV") == {"10 100 5432 db.example.test."}
        etcd.call("KV/DeleteRange", key=b"/skydns/test/example/web/one")
        assert resolver.resolve("web.example.test", "A") == {"192.0.2.2"}
