"""Certificates as an operator's own CA makes them, with openssl."""

import ssl
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

DAY = 86400
KEYS = {
    "p256": ["EC", "-pkeyopt", "ec_paramgen_curve:P-256"],
    "p384": ["EC", "-pkeyopt", "ec_paramgen_curve:P-384"],
    "p521": ["EC", "-pkeyopt", "ec_paramgen_curve:P-521"],
    "brainpool": ["EC", "-pkeyopt", "ec_paramgen_curve:brainpoolP256r1"],
    "secp256k1": ["EC", "-pkeyopt", "ec_paramgen_curve:secp256k1"],
    "ed25519": ["ED25519"],
    "ed448": ["ED448"],
    "rsa": ["RSA"],
    "rsa-pss": ["RSA-PSS"],
}
AUTHORITY = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"]
SERVER = ["extendedKeyUsage=serverAuth", "subjectAltName=IP:127.0.0.1"]
PEER = ["extendedKeyUsage=serverAuth,clientAuth", "subjectAltName=DNS:tidemark-peer"]
CLIENT = ["extendedKeyUsage=clientAuth"]
CONFIGURATION = """
[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
policy = any
[any]
commonName = optional
[extensions]
"""


def openssl(*arguments, **options):
    done = subprocess.run(["openssl", *map(str, arguments)], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@dataclass(frozen=True)
class Pair:
    cert: Path
    key: Path

    @classmethod
    def at(cls, directory, name):
        return cls(directory / f"{name}.crt", directory / f"{name}.key")

    @property
    def expiry(self):
        """In seconds since 1970."""
        text = openssl("x509", "-in", self.cert, "-noout", "-enddate", text=True)
        return ssl.cert_time_to_seconds(text.strip().removeprefix("notAfter="))


class Pki:
    def __init__(self, directory):
        self.directory, self._count = directory, 0

    def issue(self, issuer, extensions, subject="/CN=leaf", key="p256", valid=(-DAY, 400 * DAY),
              flags=()):
        """With no issuer it signs itself. `valid` counts seconds from now."""
        self._count += 1
        own = self.directory / f"pki{self._count}"
        own.mkdir()
        pair = Pair.at(own, "made")
        (own / "index").touch()
        (own / "ca.cnf").write_text(CONFIGURATION + "\n".join(extensions) + "\n")
        openssl("genpkey", "-algorithm", *KEYS[key], "-out", pair.key)
        openssl("req", "-new", "-utf8", "-key", pair.key, "-subj", subject, "-out", own / "request")
        start, end = (time.strftime("%Y%m%d%H%M%SZ", time.gmtime(time.time() + seconds))
                      for seconds in valid)
        signer = ["-cert", issuer.cert, "-keyfile", issuer.key] if issuer else [
            "-selfsign", "-keyfile", pair.key]
        openssl("ca", "-batch", "-config", "ca.cnf", "-extensions", "extensions", "-preserveDN",
                "-notext", "-md", "default", "-startdate", start, "-enddate", end, *signer, *flags,
                "-in", "request", "-out", pair.cert, cwd=own)
        return pair

    def authority(self, issuer=None, extensions=(), **options):
        return self.issue(issuer, [*AUTHORITY, *extensions], f"/CN=CA {self._count}", **options)

    def file(self, *parts):
        """A new file of these bytes, and of what these paths hold."""
        self._count += 1
        path = self.directory / f"file{self._count}"
        path.write_bytes(b"".join(part if isinstance(part, bytes) else part.read_bytes()
                                  for part in parts))
        path.chmod(0o600)
        return path
