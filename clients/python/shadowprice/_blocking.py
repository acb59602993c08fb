"""The blocking forms. They are safe across threads, let other threads run while they wait, and heed Ctrl-C."""

from __future__ import annotations

import functools
import inspect
import socket
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING, ParamSpec, TypeVar, overload

from ._common import ClientBase, LeaseBase, LinkAgentBase, PacerBase, Terms, Uses, unless_closed
from ._native import Ticket
from ._states import Grant, LinkState, SourceState, grant_of
from ._streams import PacedFile, PacedSocket

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

P = ParamSpec("P")
T = TypeVar("T")


class Client(ClientBase):
    """A client of one server or of a fleet. It can be pickled, and goes on working in a forked child."""

    def pacer(self, *, id: str | None = None, burst: float | None = None, **terms: Unpack[Terms]) -> Pacer:
        """Takes a lease on a source with one path, and holds requests or bytes to its rate.

        `burst` is for how many seconds unused rate may be saved up. The default is 0.05.
        """
        return Pacer(self._pacer(id, burst, terms).wait())

    def lease(self, *, id: str | None = None, **terms: Unpack[Terms]) -> Lease:
        """Takes a lease whose grants the caller must obey. Any other holder of its id is displaced."""
        return Lease(self._lease(id, terms).wait())

    def link_agent(
        self, id: str, capacity: float, *, unit: str | None = None, ends: tuple[str, str] | None = None
    ) -> LinkAgent:
        """Creates a link or takes charge of it. `unit` is for a new link that is not counted in the network's."""
        return LinkAgent(self._native.link_agent(id, capacity, unit, ends).wait())

    def links(self) -> list[LinkState]:
        """The links with their loads and prices, in order of id."""
        return [LinkState(**fields) for fields in self._native.links().wait()]

    def sources(self) -> list[SourceState]:
        """The sources with their rates, in order of id."""
        return [SourceState(**fields) for fields in self._native.sources().wait()]


class Pacer(PacerBase):
    """Hands out a granted rate, a little at a time. What it leaves unused goes to others."""

    def acquire(self, amount: int = 1, *, uses: Uses = None, timeout: float | None = None) -> Ticket:
        """Waits for the turn of a request that takes `amount` of the rate, and so much of each link in `uses`.

        Callers are served in order. One that raises TimeoutError, or is interrupted, has taken nothing.
        """
        return self._native.take(amount, uses) or self._native.acquire(amount, uses, timeout).wait()

    def iterate(self, items: Iterable[T], *, amount: int | Callable[[T], int] = 1) -> Iterator[T]:
        """Yields each item once its `amount` has been acquired."""
        for item in items:
            self.acquire(amount(item) if callable(amount) else amount)
            yield item

    def limit(self, function: Callable[P, T]) -> Callable[P, T]:
        """A decorator that acquires one request before each call."""
        if inspect.iscoroutinefunction(function):
            raise TypeError("this would block the event loop; use the pacer of an AsyncClient")

        @functools.wraps(function)
        def limited(*args: P.args, **kwargs: P.kwargs) -> T:
            self.acquire()
            return function(*args, **kwargs)

        return limited

    @overload
    def wrap(self, inner: socket.socket) -> PacedSocket: ...
    @overload
    def wrap(self, inner: IO[bytes]) -> PacedFile: ...
    def wrap(self, inner: socket.socket | IO[bytes]) -> PacedSocket | PacedFile:
        """Paces the bytes of a socket or a binary file, both ways. The network must count bits or bytes."""
        self._native.permit(0).wait()
        if isinstance(inner, socket.socket):
            return PacedSocket(inner, self._native)
        return PacedFile(inner, self._native)

    def close(self) -> None:
        """Releases the lease. Any caller that is waiting raises ReleasedError."""
        self._native.close().wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Lease(LeaseBase):
    """The right to send at a granted rate. Iterating over it gives each new grant, until it is closed."""

    def next(self, timeout: float | None = None) -> Grant:
        """Waits for a grant that it has not yet returned, and returns the newest.

        Calling it confirms that traffic obeys the last one. Other sources wait for that, so call it again at once.
        """
        return grant_of(unless_closed(self._native.next(timeout).wait()))

    def __iter__(self) -> Iterator[Grant]:
        while (fields := self._native.next(None).wait()) is not None:
            yield grant_of(fields)

    def close(self) -> None:
        """Releases the lease. Stop sending first."""
        self._native.close().wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class LinkAgent(LinkAgentBase):
    """Keeps a link fresh in the background. Iterating over it gives each new state, until it is closed."""

    def next(self, timeout: float | None = None) -> LinkState:
        """Waits for a state of the link that it has not yet returned, and returns the newest."""
        return LinkState(**unless_closed(self._native.next(timeout).wait()))

    def __iter__(self) -> Iterator[LinkState]:
        while (fields := self._native.next(None).wait()) is not None:
            yield LinkState(**fields)

    def close(self) -> None:
        """Releases the link, which keeps its capacity."""
        self._native.close().wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
