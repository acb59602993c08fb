"""Keeps a program to its share of a link or a quota, as a shadowprice server grants it.

with shadowprice.Client("127.0.0.1:50051").pacer(group="chat") as pacer:
    pacer.acquire()
"""

from ._async import AsyncClient, AsyncLease, AsyncLinkAgent, AsyncPacer, Opening
from ._blocking import Client, Lease, LinkAgent, Pacer
from ._common import Terms
from ._errors import (
    DeniedError,
    DisplacedError,
    Error,
    ForkedError,
    InvalidError,
    RefusedError,
    ReleasedError,
    UnavailableError,
)
from ._native import Ticket
from ._states import Decision, Grant, LinkState, PathGrant, SourceState
from ._streams import PacedFile, PacedSocket, PacedStream

__all__ = [
    "AsyncClient",
    "AsyncLease",
    "AsyncLinkAgent",
    "AsyncPacer",
    "Client",
    "Decision",
    "DeniedError",
    "DisplacedError",
    "Error",
    "ForkedError",
    "Grant",
    "InvalidError",
    "Lease",
    "LinkAgent",
    "LinkState",
    "Opening",
    "PacedFile",
    "PacedSocket",
    "PacedStream",
    "Pacer",
    "PathGrant",
    "RefusedError",
    "ReleasedError",
    "SourceState",
    "Terms",
    "Ticket",
    "UnavailableError",
]
