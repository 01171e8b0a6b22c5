"""Real nodes on loopback with TLS and tokens, set up by the product's own commands."""

import contextlib
import copy
import http.client
import json
import re
import signal
import ssl
import subprocess

from cluster import BINARY, Cluster, Node, run_binary, wait_for
from wire import PATIENCE_SECONDS

TOKENS = {"admin": ("admin", None), "write": ("write", None), "read": ("read", None),
          "ours": ("write", "ours/,also/"), "theirs": ("write", "theirs/")}


def command(*arguments, **options):
    done = run_binary(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Secrets:
    """`tokens` maps names to tokens. The nodes share one directory of certificates."""

    def __init__(self, directory, binary=BINARY):
        self.files = {}
        self.certs, self.file = directory / "certs", directory / "tokens"
        self.ca, self.own = self.certs / "ca.crt", self.certs / "127.0.0.1"
        subprocess.run([binary, "certs", self.certs, "127.0.0.1"], check=True, capture_output=True)
        self.tls = ssl.create_default_context(cafile=self.ca)
        self.tokens = {name: self.create(name, *terms) for name, terms in TOKENS.items()}

    def create(self, name, role, prefixes=None):
        limits = ["--prefixes", prefixes] if prefixes else []
        return command("token", "create", name, "--role", role, "--file", self.file,
                       *limits).strip()

    def changed(self, ca=None, **files):
        """The same tokens, for nodes with these files in place of the usual ones."""
        other = copy.copy(self)
        other.ca, other.files = ca or self.ca, {**self.files, **files}
        other.tls = ssl.create_default_context(cafile=other.ca)
        return other

    def showing(self, pair):
        """As `tls`, for a client with this certificate, if any."""
        tls = ssl.create_default_context(cafile=self.ca)
        if pair:
            tls.load_cert_chain(pair.cert, pair.key)
        return tls

    def flags(self, **changes):
        files = {"auth_tokens": self.file, "tls_cert": self.own / "node.crt",
                 "tls_key": self.own / "node.key", "tls_peer_cert": self.own / "peer.crt",
                 "tls_peer_key": self.own / "peer.key", "tls_peer_ca": self.own / "peer-ca.crt",
                 **self.files, **changes}
        return [f"--{name.replace('_', '-')}={path}" for name, path in files.items() if path]


class SecuredNode(Node):
    """Its calls carry the admin's token, unless they have a `token` of their own."""

    def __init__(self, node_id, directory, secrets, flags=(), etcd=False):
        super().__init__(node_id, directory, [*secrets.flags(), *flags], etcd)
        self.secrets = secrets
        self.endpoint, self.peer = f"tls+{self.endpoint}", f"tls+{self.peer}"

    def connect(self, **options):
        return super().connect(**{"tls": self.secrets.tls, "token": self.secrets.tokens["admin"],
                                  **options})

    @contextlib.contextmanager
    def https(self, method, path, token=None, body=None, headers=(), tls=None):
        connection = http.client.HTTPSConnection(self.http, timeout=PATIENCE_SECONDS,
                                                 context=tls or self.secrets.tls)
        bearer = {"Authorization": f"Bearer {token}"} if token is not None else {}
        with contextlib.closing(connection):
            connection.request(method, path, body, {**bearer, **dict(headers)})
            with connection.getresponse() as response:
                yield response

    def post(self, token, op, fields, tls=None):
        with self.https("POST", f"/v1/{op}", token, json.dumps(fields), tls=tls) as response:
            reply = json.load(response)
        for code, error in ((401, "unauthorized"), (403, "forbidden")):
            assert (response.status == code) == (reply.get("error") == error)
        return reply

    def reload(self):
        """Returns what it logs, which ends with a line about its tokens."""
        before = len(self.log())
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: re.search(r"accepting \d+ token|the tokens from", self.log()[before:]),
                 "a reload")
        return self.log()[before:]


class SecuredCluster(Cluster):
    def __init__(self, directory, secrets, size=3, flags=(), etcd=False):
        super().__init__(directory, size=0)
        self.nodes = [SecuredNode(number + 1, directory, secrets, ["--segment-bytes=1MiB", *flags],
                                  etcd)
                      for number in range(size)]
        for node in self.nodes:
            node.cluster_flag = ",".join(f"{each.id}={each.peer}" for each in self.nodes)
