"""A watch stream, for tests.

    with Watch(etcd) as watch:
        watch.create(key=b"a")
        etcd.put(b"a", b"1")
        assert shown(watch.drain()) == [("PUT", b"a", b"1")]
"""

NO_WATCHER = -1
NOPUT, NODELETE = 0, 1
EVERYTHING = {"key": b"\0", "range_end": b"\0"}


def under(prefix):
    return {"key": prefix, "range_end": prefix[:-1] + bytes([prefix[-1] + 1])}


def shown(events):
    return [("DELETE", event.kv.key) if event.type else ("PUT", event.kv.key, event.kv.value)
            for event in events]


def revisions(events):
    return [event.kv.mod_revision for event in events]


def is_progress(response):
    return not (response.events or response.created or response.canceled)


class Watch:
    def __init__(self, etcd, **options):
        self.stream = etcd.stream("Watch/Watch", **options)
        self.receive = self.stream.receive

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stream.__exit__()

    def ask_to_create(self, **fields):
        self.stream.send(create_request=fields)

    def create(self, **fields):
        """For a stream that has nothing else on its way."""
        self.ask_to_create(**fields)
        response = self.receive()
        assert response.created and not response.canceled, response
        return response

    def refusal(self, **fields):
        self.ask_to_create(**fields)
        response = self.receive()
        assert (response.watch_id, response.created, response.canceled) == (NO_WATCHER, True, True)
        return response.cancel_reason

    def cancel(self, watch_id):
        self.stream.send(cancel_request={"watch_id": watch_id})

    def ask_for_progress(self):
        self.stream.send(progress_request={})

    def responses(self):
        """All up to the answer to a progress request, whose revision becomes `reached`."""
        self.ask_for_progress()
        responses = []
        while (response := self.receive()).watch_id != NO_WATCHER or not is_progress(response):
            responses.append(response)
        self.reached = response.header.revision
        return responses

    def drain(self):
        """The events of all that the node has published."""
        return [event for response in self.responses() for event in response.events]

    def take(self, count):
        """So many events, with no request to help them along."""
        events = []
        while len(events) < count:
            response = self.receive()
            assert not response.canceled, response
            events += response.events
        return events
