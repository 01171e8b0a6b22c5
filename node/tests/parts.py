"""Pieces of requests and replies that several test files use."""


def put(key, value=1):
    return {"op": "put", "key": key, "value": value}


def puts(keys, value=1):
    return [put(key, value) for key in keys]


def keys(reply):
    return [entry["key"] for entry in reply["entries"]]


def values(wire, **fields):
    """One page of a scan, as a dict."""
    return {entry["key"]: entry["value"] for entry in wire.ok("scan", **fields)["entries"]}


def pages(nodes, op, **fields):
    """Every page, each from the next node in turn."""
    replies = [nodes[0].ok(op, **fields)]
    while "cursor" in replies[-1]:
        node = nodes[len(replies) % len(nodes)]
        replies.append(node.ok(op, **fields, cursor=replies[-1]["cursor"]))
    assert len({reply["view"] for reply in replies}) == 1
    return replies
