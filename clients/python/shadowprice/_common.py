"""What the blocking and the asyncio forms have in common: everything that never waits."""

import atexit
import os
import secrets
import socket
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from . import _native
from ._errors import InvalidError, ReleasedError
from ._states import Decision, Grant, grant_of

File = str | os.PathLike[str]
Uses = Mapping[str, float] | None

os.register_at_fork(after_in_child=_native.note_fork)
atexit.register(_native.release_all)
_processes_that_release: set[int] = set()


class Terms(TypedDict, total=False):
    """What a source asks for. With no group, path or route, its id is that of a source in the network file."""

    group: str | None
    """A group such as "chat/eval", whose paths, uses and priority hold unless others are given."""
    path: Sequence[str] | None
    """The links that the traffic crosses together."""
    paths: Sequence[Sequence[str]] | None
    """Several paths, which only a lease can use."""
    route: tuple[str, str, int] | None
    """Two nodes, and the most paths that the server is to find between them."""
    priority: int | None
    uses: Uses
    """What one unit of rate takes of some links, such as {"tokens": 400}."""
    weight: float | None
    utility: Callable[[float], float] | None
    """What one more unit is worth at a rate. It must never rise as the rate does, and it stays in this process."""
    min_rate: float | None
    max_rate: float | None
    on_expiry: Literal["stop", "floor", "hold"] | None
    """What to do when the lease runs out. The default is to stop."""


def _release_when_a_worker_ends() -> None:
    """A worker of `multiprocessing` may end without running what `atexit` has."""
    util = sys.modules.get("multiprocessing.util")
    if util is not None and os.getpid() not in _processes_that_release:
        _processes_that_release.add(os.getpid())
        util.Finalize(None, _native.release_all, exitpriority=0)


def unless_closed(fields: dict[str, Any] | None) -> dict[str, Any]:
    if fields is None:
        raise ReleasedError("it has been closed")
    return fields


class ClientBase:
    def __init__(
        self,
        server: str | None = None,
        *,
        network: str = "default",
        token: str | None = None,
        token_file: File | None = None,
        ca: File | None = None,
        cert: File | None = None,
        key: File | None = None,
    ) -> None:
        """`server` is a URL or host:port, or several with commas between. It connects when it is first needed.

        What is left out comes from SHADOWPRICE_SERVER, SHADOWPRICE_TOKEN, SHADOWPRICE_TOKEN_FILE, SHADOWPRICE_CA,
        SHADOWPRICE_CERT and SHADOWPRICE_KEY, as it does for the commands.
        """
        if (cert is None) != (key is None):
            raise InvalidError("cert and key are needed together", "INVALID_FIELD", "key" if cert else "cert")
        identity = None if cert is None or key is None else (cert, key)
        self._arguments = (server, network, token, token_file, ca, identity)
        self._native = _native.Client(*self._arguments)

    def __getstate__(self) -> object:
        return self._arguments

    def __setstate__(self, arguments: Any) -> None:
        self._arguments = arguments
        self._native = _native.Client(*arguments)

    def _pacer(self, id: str | None, burst: float | None, terms: Terms) -> _native.Pending[_native.Pacer]:
        return self._native.pacer(self._source_id(id, terms), terms, burst)

    def _lease(self, id: str | None, terms: Terms) -> _native.Pending[_native.Lease]:
        return self._native.lease(self._source_id(id, terms), terms)

    @staticmethod
    def _source_id(id: str | None, terms: Terms) -> str:
        _release_when_a_worker_ends()
        for key in terms.keys() - Terms.__optional_keys__:
            raise TypeError(f"argument '{key}': there is no such term of a source")
        if isinstance(terms.get("path"), str):
            raise TypeError("argument 'path': must be a list of links, such as ['uplink']")
        if id is not None:
            return id
        if all(terms.get(way) is None for way in ("group", "path", "paths", "route")):
            cause = "a source needs a group, a path or a route, or else the id of one in the network file"
            raise InvalidError(cause, "INVALID_FIELD", "source.paths")
        return f"python-{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"


class PacerBase:
    def __init__(self, native: _native.Pacer) -> None:
        self._native = native

    def try_acquire(self, amount: int = 1, *, uses: Uses = None) -> Decision:
        """Like `acquire`, but says how long to wait instead of waiting. A request that is denied takes nothing."""
        ticket, retry_after, remaining = self._native.try_acquire(amount, uses)
        return Decision(ticket=ticket, retry_after=retry_after, remaining=remaining)

    @property
    def grant(self) -> Grant:
        """The grant in force."""
        return grant_of(self._native.grant())

    @property
    def unit(self) -> str:
        """What the network counts rates in, such as "requests/s"."""
        return self._native.unit()


class LeaseBase:
    def __init__(self, native: _native.Lease) -> None:
        self._native = native

    def report_use(self, rate: float) -> None:
        """Says what rate has really been in use over the last second or less, so that the rest can be lent."""
        self._native.report_use(rate)

    @property
    def unit(self) -> str:
        """What the network counts rates in, such as "bit/s"."""
        return self._native.unit


class LinkAgentBase:
    def __init__(self, native: _native.LinkAgent) -> None:
        self._native = native

    def set_capacity(self, capacity: float) -> None:
        """Tells the server of a new capacity. 0 means that the link is down."""
        self._native.set_capacity(capacity)

    def report_load(self, load: float) -> None:
        """Says how much traffic the link carries in all. What no source accounts for is taken off its capacity."""
        self._native.report_load(load)
