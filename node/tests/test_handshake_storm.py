"""Many TLS clients that connect at once hold up nobody who is connected."""

import contextlib
import select
import socket
import ssl
import struct
import subprocess

import msgpack
import pytest

from cluster import wait_for
from secured import SecuredCluster
from wire import CLIENT_GREETING, PATIENCE_SECONDS, REQUEST_BIT, SERVER_GREETING, frame

CLIENTS = 400
COMMITS = 3


class Newcomer:
    """Its ClientHello is ready before it connects, so that all can be sent together."""

    def __init__(self, context):
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname="127.0.0.1")
        with pytest.raises(ssl.SSLWantReadError):
            self._tls.do_handshake()
        self.socket = socket.socket()
        self.socket.settimeout(PATIENCE_SECONDS)

    def flush(self):
        self.socket.sendall(self._outgoing.read())

    def ask(self, **request):
        self._complete(self._tls.do_handshake)
        self._tls.write(CLIENT_GREETING + frame(REQUEST_BIT | 1, msgpack.packb(request)))
        self.flush()

    def reply(self):
        assert self._read(len(SERVER_GREETING)) == SERVER_GREETING
        length, _ = struct.unpack(">QI", self._read(12))
        return msgpack.unpackb(self._read(length - 4))

    def _read(self, count):
        data = b""
        while len(data) < count:
            data += self._complete(lambda: self._tls.read(count - len(data)))
        return data

    def _complete(self, step):
        while True:
            with contextlib.suppress(ssl.SSLWantReadError):
                return step()
            self.flush()
            received = self.socket.recv(1 << 16)
            assert received, "the node closed the connection"
            self._incoming.write(received)


@pytest.fixture
def costly(tmp_path, secrets):
    """Three nodes whose key makes each handshake with a client take milliseconds."""
    certificate, key = tmp_path / "rsa.crt", tmp_path / "rsa.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "rsa:3072", "-nodes", "-subj", "/CN=node",
                    "-addext", "subjectAltName=IP:127.0.0.1",
                    "-addext", "basicConstraints=CA:FALSE", "-CA", secrets.ca,
                    "-CAkey", secrets.certs / "ca.key", "-out", certificate, "-keyout", key],
                   check=True, capture_output=True)
    cluster = SecuredCluster(tmp_path, secrets)
    for node in cluster.nodes:
        node.flags = secrets.flags(tls_cert=certificate, tls_key=key)
    with cluster:
        yield cluster


@pytest.fixture
def newcomers(secrets):
    made = [Newcomer(secrets.tls) for _ in range(CLIENTS)]
    yield made
    for newcomer in made:
        newcomer.socket.close()


def count_answered(newcomers):
    poller = select.poll()
    for newcomer in newcomers:
        poller.register(newcomer.socket, select.POLLIN)
    return len(poller.poll(0))


def test_commits_overtake_the_handshakes_of_400_clients(costly, newcomers, secrets):
    leader = costly.leader()
    with leader.connect() as established:
        established.ok("put", key="storm", value=0)
        term = established.ok("status")["term"]
        for newcomer in newcomers:
            newcomer.socket.connect(("127.0.0.1", leader.client_port))
        for newcomer in newcomers:
            newcomer.flush()
        wait_for(lambda: count_answered(newcomers), "the first handshake")

        for number in range(1, COMMITS + 1):
            established.ok("put", key="storm", value=number)
        assert count_answered(newcomers) < CLIENTS // 2

        for newcomer in newcomers:
            newcomer.ask(op="get", key="storm", token=secrets.tokens["read"])
        assert [each.reply()["entry"]["value"] for each in newcomers] == [COMMITS] * CLIENTS
    assert [node.ok("status")["term"] for node in costly.nodes] == [term] * 3
