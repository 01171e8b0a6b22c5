"""What a client proves itself with, and whom it trusts."""

import os
import ssl

from ._codec import Fields

CaFile = str | os.PathLike[str]


class Credentials:
    """None takes a value from the environment, and an empty text stands for no value."""

    def __init__(self, token: str | None = None, ca: CaFile | None = None) -> None:
        token = os.environ.get("TIDEMARK_TOKEN") if token is None else token
        ca = os.environ.get("TIDEMARK_CA") if ca is None else ca
        self.fields: Fields = {"token": token} if token else {}
        self.tls = _trust(ca) if ca else None


def _trust(ca: CaFile) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_verify_locations(ca)
    except OSError as error:
        raise ValueError(f"cannot use {os.fspath(ca)!r} as a CA ({error}); name a file of PEM "
                         "certificates") from error
    return context
