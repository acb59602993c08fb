"""The asyncio forms. Each works as its blocking namesake does, and a wait that is cancelled has taken nothing."""

from __future__ import annotations

import asyncio
import functools
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Coroutine, Generator, Iterable
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar

from ._common import ClientBase, LeaseBase, LinkAgentBase, PacerBase, Terms, Uses, unless_closed
from ._loop import finish
from ._native import Pending, Ticket
from ._states import Grant, LinkState, SourceState, grant_of
from ._streams import PacedStream

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

P = ParamSpec("P")
T = TypeVar("T")


class _Closable:
    _native: Any

    async def close(self) -> None:
        """Releases the lease or the link."""
        await finish(self._native.close())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


Opened = TypeVar("Opened", bound=_Closable)


class Opening(Generic[Opened]):
    """Something that is about to be opened. Await it, or enter it with `async with`."""

    def __init__(self, pending: Pending[T], wrap: Callable[[T], Opened]) -> None:
        async def open() -> Opened:
            return wrap(await finish(pending))

        self._open = open

    def __await__(self) -> Generator[Any, None, Opened]:
        return self._open().__await__()

    async def __aenter__(self) -> Opened:
        self._opened = await self
        return self._opened

    async def __aexit__(self, *_: object) -> None:
        await self._opened.close()


class AsyncClient(ClientBase):
    """The asyncio form of `Client`."""

    def pacer(
        self, *, id: str | None = None, burst: float | None = None, **terms: Unpack[Terms]
    ) -> Opening[AsyncPacer]:
        """Takes a lease on a source with one path, and holds requests or bytes to its rate."""
        return Opening(self._pacer(id, burst, terms), AsyncPacer)

    def lease(self, *, id: str | None = None, **terms: Unpack[Terms]) -> Opening[AsyncLease]:
        """Takes a lease whose grants the caller must obey."""
        return Opening(self._lease(id, terms), AsyncLease)

    def link_agent(
        self, id: str, capacity: float, *, unit: str | None = None, ends: tuple[str, str] | None = None
    ) -> Opening[AsyncLinkAgent]:
        """Creates a link or takes charge of it."""
        return Opening(self._native.link_agent(id, capacity, unit, ends), AsyncLinkAgent)

    async def links(self) -> list[LinkState]:
        """The links with their loads and prices, in order of id."""
        return [LinkState(**fields) for fields in await finish(self._native.links())]

    async def sources(self) -> list[SourceState]:
        """The sources with their rates, in order of id."""
        return [SourceState(**fields) for fields in await finish(self._native.sources())]


class AsyncPacer(PacerBase, _Closable):
    """The asyncio form of `Pacer`."""

    async def acquire(self, amount: int = 1, *, uses: Uses = None, timeout: float | None = None) -> Ticket:
        """Waits for the turn of a request that takes `amount` of the rate, and so much of each link in `uses`."""
        return self._native.take(amount, uses) or await finish(self._native.acquire(amount, uses, timeout))

    async def iterate(
        self, items: Iterable[T] | AsyncIterable[T], *, amount: int | Callable[[T], int] = 1
    ) -> AsyncIterator[T]:
        """Yields each item once its `amount` has been acquired."""
        async for item in items if isinstance(items, AsyncIterable) else _one_by_one(items):
            await self.acquire(amount(item) if callable(amount) else amount)
            yield item

    def limit(self, function: Callable[P, Awaitable[T]]) -> Callable[P, Coroutine[Any, Any, T]]:
        """A decorator that acquires one request before each call."""

        @functools.wraps(function)
        async def limited(*args: P.args, **kwargs: P.kwargs) -> T:
            await self.acquire()
            return await function(*args, **kwargs)

        return limited

    def wrap(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> PacedStream:
        """Paces the bytes of a connection, both ways. The network must count bits or bytes."""
        self._native.permit(0).cancel()
        return PacedStream(reader, writer, self._native)


async def _one_by_one(items: Iterable[T]) -> AsyncIterator[T]:
    for item in items:
        yield item


class AsyncLease(LeaseBase, _Closable):
    """The asyncio form of `Lease`."""

    async def next(self, timeout: float | None = None) -> Grant:
        """Waits for a new grant. Calling it confirms that traffic obeys the last one."""
        return grant_of(unless_closed(await finish(self._native.next(timeout))))

    async def __aiter__(self) -> AsyncIterator[Grant]:
        while (fields := await finish(self._native.next(None))) is not None:
            yield grant_of(fields)


class AsyncLinkAgent(LinkAgentBase, _Closable):
    """The asyncio form of `LinkAgent`."""

    async def next(self, timeout: float | None = None) -> LinkState:
        """Waits for a new state of the link."""
        return LinkState(**unless_closed(await finish(self._native.next(timeout))))

    async def __aiter__(self) -> AsyncIterator[LinkState]:
        while (fields := await finish(self._native.next(None))) is not None:
            yield LinkState(**fields)
