"""What a client proves itself with, and whom it trusts."""

import os
import ssl

from ._codec import Fields

PemFile = str | os.PathLike[str]


class Credentials:
    """None takes a value from the environment, and an empty text stands for no value."""

    def __init__(self, token: str | None = None, ca: PemFile | None = None,
                 client_cert: PemFile | None = None, client_key: PemFile | None = None) -> None:
        token = os.environ.get("TIDEMARK_TOKEN") if token is None else token
        # A key goes with its certificate, and "no CA" means no TLS, whatever the environment has.
        if client_cert is None and ca != "":
            client_cert = os.environ.get("TIDEMARK_CLIENT_CERT")
            client_key = os.environ.get("TIDEMARK_CLIENT_KEY") if client_key is None else client_key
        ca = os.environ.get("TIDEMARK_CA") if ca is None else ca
        self.fields: Fields = {"token": token} if token else {}
        self.tls = _trust(ca) if ca else None
        if client_cert or client_key:
            _show(self.tls, client_cert, client_key)


def _trust(ca: PemFile) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_verify_locations(ca)
    except OSError as error:
        raise ValueError(f"cannot use {os.fspath(ca)!r} as a CA ({error}); name a file of PEM "
                         "certificates") from error
    return context


def _show(context: ssl.SSLContext | None, cert: PemFile | None, key: PemFile | None) -> None:
    if not cert or not key:
        raise ValueError("a client certificate and its key go together; pass client_cert and "
                         "client_key, or set TIDEMARK_CLIENT_CERT and TIDEMARK_CLIENT_KEY")
    if context is None:
        raise ValueError("a client certificate is shown only over TLS; pass ca, or set TIDEMARK_CA")

    def refuse_password() -> str:
        """OpenSSL would ask for one at the terminal."""
        raise ValueError(f"{key_path!r} is encrypted, and a key must have no password")

    cert_path, key_path = os.fspath(cert), os.fspath(key)
    try:
        context.load_cert_chain(cert_path, key_path, refuse_password)
    except OSError as error:
        raise ValueError(f"cannot use {cert_path!r} and {key_path!r} as a client certificate "
                         f"({error}); name a PEM certificate, and then its key") from error
