"""What many TLS handshakes at once do to a client that is already connected."""

import asyncio
import ssl
import statistics
import struct
import time
from collections.abc import Callable

from tidemark._codec import pack, unpack

from .part import Finding, Findings, Setup, SteadyLoad
from .process import HOST, BenchError
from .system import Result
from .system_tidemark import TIMEOUT_SECONDS, Tidemark

CLIENTS = 400
PUTS_PER_SECOND = 1000
GREETING = b"\x00SP\x00\x00\x30\x00\x00"
HEADER = struct.Struct(">QI")
REQUEST_ID = 0x80000001


async def _be_served(port: int, tls: ssl.SSLContext) -> asyncio.StreamWriter:
    reader, writer = await asyncio.open_connection(HOST, port, ssl=tls)
    request = pack({"op": "status"})
    writer.write(GREETING + HEADER.pack(len(request) + 4, REQUEST_ID) + request)
    await reader.readexactly(len(GREETING))
    length, _ = HEADER.unpack(await reader.readexactly(HEADER.size))
    if "error" in (reply := unpack(await reader.readexactly(length - 4))):
        raise BenchError(f"a client of the storm was refused: {reply['message']}")
    return writer


async def _storm(port: int, tls: ssl.SSLContext, clients: int) -> float:
    """Returns the seconds until the last client was served."""
    began = time.monotonic()
    try:
        writers = await asyncio.wait_for(
            asyncio.gather(*(_be_served(port, tls) for _ in range(clients))), TIMEOUT_SECONDS)
    except (OSError, EOFError) as error:
        raise BenchError(f"a client of the storm was not served: {error!r}") from error
    seconds = time.monotonic() - began
    for writer in writers:
        writer.transport.abort()
    return seconds


def _puts_during(cluster: Tidemark, event: Callable[[], object]) -> Result:
    with SteadyLoad(cluster, PUTS_PER_SECOND, connections=1) as load:
        event()
    return load.result


def storm(setup: Setup) -> Findings:
    """the puts of one TLS client, while 400 others connect to the leader at once"""
    with Tidemark(setup.scratch, tls=True) as cluster:
        cluster.load(setup.count(100_000))
        cluster.settle()
        leader, tls = cluster.leader(), ssl.create_default_context(cafile=cluster.ca)
        # Another, which the system may prefer, can cost this side ten times as much.
        tls.set_ecdh_curve("prime256v1")
        term = cluster.status(leader).term
        lengths: list[float] = []

        def storms() -> None:
            ends_at = time.monotonic() + setup.seconds
            while time.monotonic() < ends_at:
                lengths.append(asyncio.run(_storm(leader.port, tls, CLIENTS)))

        rounds = [(_puts_during(cluster, lambda: time.sleep(setup.seconds)),
                   _puts_during(cluster, storms)) for _ in range(setup.repeats)]
        elections = cluster.status(cluster.leader()).term - term
    for name, field in (("p99", "p99_ms"), ("the longest", "max_ms")):
        quiet, stormy = (statistics.median(each[field] for each in side) for side in zip(*rounds))
        yield Finding(f"{name} of {PUTS_PER_SECOND:,} puts a second, while {CLIENTS} TLS clients "
                      "connect at once against quiet", stormy, "ms", quiet)
    yield Finding(f"until all {CLIENTS} are served", statistics.median(lengths), "s")
    yield Finding("elections meanwhile", elections, "", most=0)
