"""The part of tidemark.h that the runs use, for ctypes. Options may stop short of their last
fields, since each says its size."""

import ctypes
import functools
from ctypes import POINTER, c_bool, c_char_p, c_int, c_size_t, c_uint8, c_uint64, c_void_p
from pathlib import Path
from typing import Any

from jepsen.harness.failure import SetupError

CALL_READ, CALL_WRITE = 1, 2
ISOLATIONS = {"snapshot": 0, "serializable": 1, "read_committed": 2}


class Bytes(ctypes.Structure):
    _fields_ = [("data", c_void_p), ("size", c_size_t)]


class Value(ctypes.Structure):
    _fields_ = [("data", c_void_p), ("size", c_size_t), ("head", c_uint8 * 15),
                ("head_size", c_uint8)]


class Range(ctypes.Structure):
    _fields_ = [("prefix", Bytes), ("start", Bytes), ("end", Bytes)]


class Entry(ctypes.Structure):
    _fields_ = [("key", Bytes), ("value", Value), ("commit", c_uint64), ("created", c_uint64),
                ("version", c_uint64), ("lease", c_uint64), ("deleted", c_bool)]


class Error(ctypes.Structure):
    _fields_ = [("status", c_int), ("message", c_char_p), ("key", Bytes), ("reply", Value)]


class View(ctypes.Structure):
    _fields_ = [("kind", c_int), ("commit", c_uint64), ("pin", c_char_p)]


class Change(ctypes.Structure):
    _fields_ = [("commit", c_uint64), ("count", c_size_t), ("entries", POINTER(POINTER(Entry)))]


class Options(ctypes.Structure):
    def __init__(self, **fields: Any) -> None:
        super().__init__(size=ctypes.sizeof(self), **fields)


class ClientOptions(Options):
    _fields_ = [("size", c_size_t), ("endpoints", c_char_p), ("timeout_ms", c_uint64),
                ("under_way_max", c_uint64), ("token", c_char_p), ("ca", c_char_p),
                ("cluster_id", c_char_p)]


class ReadOptions(Options):
    _fields_ = [("size", c_size_t), ("view", View), ("timeout_ms", c_uint64), ("limit", c_uint64),
                ("page_size", c_uint64), ("reverse", c_bool), ("keys_only", c_bool),
                ("confirmed", c_void_p)]


class CallOptions(Options):
    _fields_ = [("size", c_size_t), ("timeout_ms", c_uint64), ("kind", c_int)]


class LockOptions(Options):
    _fields_ = [("size", c_size_t), ("ttl_ms", c_uint64), ("value", Value)]


class TransactionOptions(Options):
    _fields_ = [("size", c_size_t), ("isolation", c_int), ("view", View), ("timeout_ms", c_uint64),
                ("attempts_max", c_uint64), ("hide_own_writes", c_bool), ("confirmed", c_void_p)]


Handle = c_void_p
Status = c_int
_OUT_HANDLE, _OUT_ENTRY, _NUMBER = POINTER(Handle), POINTER(POINTER(Entry)), POINTER(c_uint64)

# The result, and then the parameters.
PROTOTYPES: dict[str, list[Any]] = {
    "tide_status_name": [c_char_p, Status],
    "tide_last_error": [POINTER(Error)],
    "tide_open": [Status, POINTER(ClientOptions), _OUT_HANDLE],
    "tide_close": [None, Handle],
    "tide_call": [Status, Handle, Value, POINTER(CallOptions), POINTER(Value)],
    "tide_reply_free": [None, Value],
    "tide_get": [Status, Handle, Bytes, POINTER(ReadOptions), _OUT_ENTRY],
    "tide_entry_free": [None, POINTER(Entry)],
    "tide_scan": [Status, Handle, Range, POINTER(ReadOptions), _OUT_HANDLE],
    "tide_next": [Status, Handle, _OUT_ENTRY],
    "tide_iterator_view": [c_uint64, Handle],
    "tide_iterator_free": [None, Handle],
    "tide_lease_renew": [Status, Handle, c_uint64],
    "tide_feed_open": [Status, Handle, Range, _NUMBER, _OUT_HANDLE],
    "tide_feed_next": [Status, Handle, c_uint64, POINTER(POINTER(Change))],
    "tide_feed_position": [c_uint64, Handle],
    "tide_feed_free": [None, Handle],
    "tide_lock_acquire": [Status, Handle, Bytes, c_uint64, POINTER(LockOptions), _OUT_HANDLE],
    "tide_lock_token": [c_uint64, Handle],
    "tide_lock_release": [Status, Handle],
    "tide_begin": [Status, Handle, POINTER(TransactionOptions), _OUT_HANDLE],
    "tide_transaction_view": [c_uint64, Handle],
    "tide_transaction_get": [Status, Handle, Bytes, _OUT_ENTRY],
    "tide_transaction_scan": [Status, Handle, Range, POINTER(ReadOptions), _OUT_HANDLE],
    "tide_transaction_put": [Status, Handle, Bytes, Value],
    "tide_transaction_add": [Status, Handle, Bytes, c_char_p, Value],
    "tide_transaction_commit": [Status, Handle, _NUMBER],
    "tide_transaction_rollback": [None, Handle],
}


@functools.cache
def load(path: Path) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise SetupError(f"cannot load the C library: {error}") from None
    for name, (result, *parameters) in PROTOTYPES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, parameters
    return library
