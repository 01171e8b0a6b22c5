"""Heartbeats do not wait behind a large commit."""

import asyncio
import contextlib
import threading

import msgpack

from cluster import Cluster, free_port

MIB = 1 << 20
SIP_BYTES = 64 << 10
SIP_SECONDS = 0.02


async def _trickle(reader, writer):
    with contextlib.suppress(ConnectionError), contextlib.closing(writer):
        while data := await reader.read(SIP_BYTES):
            writer.write(data)
            await writer.drain()
            await asyncio.sleep(SIP_SECONDS * len(data) / SIP_BYTES)


@contextlib.contextmanager
def slow_relays(ports):
    """Each connection to a port of the mapping's keys goes on to its value, at about 3 MiB/s."""
    listening, ended = threading.Event(), threading.Event()

    def relay_to(port):
        async def relay(reader, writer):
            with contextlib.suppress(ConnectionError), contextlib.closing(writer):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                await asyncio.gather(_trickle(reader, far_writer), _trickle(far_reader, writer))
        return relay

    async def serve():
        async with contextlib.AsyncExitStack() as stack:
            for near, far in ports.items():
                server = await asyncio.start_server(relay_to(far), "127.0.0.1", near)
                stack.callback(server.close)
            listening.set()
            await asyncio.to_thread(ended.wait)

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        assert listening.wait(30)
        yield
    finally:
        ended.set()
        thread.join()


def test_a_commit_that_takes_seconds_to_ship_causes_no_election(tmp_path):
    # Packed beforehand, since the relays stand still while this process does that.
    writes = [{"op": "put", "key": str(key), "value": bytes(3 * MIB)} for key in range(3)]
    request = msgpack.packb({"op": "commit", "writes": writes, "timeout_ms": 60000})
    cluster = Cluster(tmp_path, flags=["--disk-stall-timeout", "60s"])
    relays = {node: free_port() for node in cluster.nodes}
    for node in cluster.nodes:
        node.cluster_flag = ",".join(f"{each.id}=tcp://127.0.0.1:{port}"
                                     for each, port in relays.items())
    with slow_relays({port: node.peer_port for node, port in relays.items()}), cluster:
        leader = cluster.leader()
        term = leader.status()["term"]
        with leader.connect() as wire:
            assert wire.receive(wire.send_bytes(request)) == {"commit": 1}
        cluster.converge()
        assert {node.status()["term"] for node in cluster.nodes} == {term}
