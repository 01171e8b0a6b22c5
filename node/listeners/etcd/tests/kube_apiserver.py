"""A real kube-apiserver, with no kubelet, and a small client of it."""

import contextlib
import http.client
import json
import ssl
import subprocess
from urllib.parse import urlencode

from cluster import free_port, wait_for
from programs import Program, installed

TOKEN = "secret-of-the-test"
REQUEST_SECONDS = 90  # Longer than the server's own limit, so that it always answers.
CONFIG_MAPS = "/api/v1/namespaces/test/configmaps"
WIDGETS = "/apis/example.test/v1/namespaces/test/widgets"
KINDS = {CONFIG_MAPS: {"apiVersion": "v1", "kind": "ConfigMap"},
         WIDGETS: {"apiVersion": "example.test/v1", "kind": "Widget"}}
WIDGET_DEFINITION = {
    "metadata": {"name": "widgets.example.test"},
    "spec": {"group": "example.test", "scope": "Namespaced",
             "names": {"plural": "widgets", "kind": "Widget"},
             "versions": [{"name": "v1", "served": True, "storage": True, "schema": {
                 "openAPIV3Schema": {"type": "object",
                                     "x-kubernetes-preserve-unknown-fields": True}}}]}}


def new_object(collection, name, **data):
    return {**KINDS[collection], "metadata": {"name": name}, "data": data}


def name_of(item):
    return item["metadata"]["name"]


def version_of(item):
    return int(item["metadata"]["resourceVersion"])


class KubeApiserver(Program):
    """Config maps bypass its cache, so that their pages and watches are the store's own."""

    def __init__(self, directory, urls, *flags):
        directory.mkdir()
        self._port, self._certificate = free_port(), directory / "apiserver.crt"
        key, tokens = directory / "accounts.key", directory / "tokens.csv"
        subprocess.run(["openssl", "genrsa", "-out", key], check=True, capture_output=True)
        tokens.write_text(f"{TOKEN},admin,1,system:masters\n")
        super().__init__(
            directory / "kube-apiserver.log", installed("conda", "bin", "kube-apiserver"),
            f"--etcd-servers={','.join(urls)}", "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1", f"--secure-port={self._port}",
            "--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24",
            f"--cert-dir={directory}", f"--token-auth-file={tokens}",
            f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}",
            "--service-account-issuer=test", "--watch-cache-sizes=configmaps#0", *flags)

    def is_ready(self):
        with self._request("GET", "/readyz") as response:
            return response.status == 200

    def call(self, method, path, body=None, **query):
        with self._request(method, path, body, **query) as response:
            return response.status, json.load(response)

    def ok(self, method, path, body=None, **query):
        status, reply = self.call(method, path, body, **query)
        assert status in (200, 201), reply
        return reply

    def define_collections(self):
        self.ok("POST", "/api/v1/namespaces", {"metadata": {"name": "test"}})
        self.ok("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions",
                WIDGET_DEFINITION)
        self.await_widgets()

    def await_widgets(self):
        def served():
            with self._request("GET", WIDGETS) as response:
                return response.status == 200
        wait_for(served, "widgets to be served")

    def list(self, collection, page_size):
        """The list's resource version, and its objects by name."""
        page = self.ok("GET", collection, limit=page_size)
        version, items = version_of(page), page["items"]
        while position := page["metadata"].get("continue"):
            page = self.ok("GET", collection, limit=page_size, **{"continue": position})
            assert version_of(page) == version and len(page["items"]) <= page_size
            items += page["items"]
        names = [name_of(item) for item in items]
        assert names == sorted(set(names))
        return version, dict(zip(names, items))

    def watch(self, collection, version):
        """The type and object of each event after that version, resuming as any client must."""
        while True:
            with self._request("GET", collection, watch=1, resourceVersion=version) as response:
                assert response.status == 200, response.read()
                for event in map(json.loads, response):
                    assert event["type"] != "ERROR", event
                    version = version_of(event["object"])
                    yield event["type"], event["object"]

    @contextlib.contextmanager
    def _request(self, method, path, body=None, **query):
        connection = http.client.HTTPSConnection(
            "127.0.0.1", self._port, timeout=REQUEST_SECONDS,
            context=ssl.create_default_context(cafile=self._certificate))
        with contextlib.closing(connection):
            connection.request(method, f"{path}?{urlencode(query)}", body and json.dumps(body),
                               {"Authorization": f"Bearer {TOKEN}",
                                "Content-Type": "application/json"})
            yield connection.getresponse()
