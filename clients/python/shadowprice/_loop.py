"""Awaiting native work on an asyncio event loop."""

import asyncio
import itertools
import weakref
from typing import TypeVar

from ._native import Bell, Pending

T = TypeVar("T")


class _Waiters:
    """Those who wait on one loop, each known by a token with which the bell rings."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.bell = Bell()
        self.tokens = itertools.count()
        self.futures: dict[int, asyncio.Future[None]] = {}
        loop.add_reader(self.bell.fileno(), self._wake)

    def _wake(self) -> None:
        for token in self.bell.drain():
            future = self.futures.get(token)
            if future is not None and not future.done():
                future.set_result(None)


_waiters: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, _Waiters] = weakref.WeakKeyDictionary()


async def finish(pending: Pending[T]) -> T:
    loop = asyncio.get_running_loop()
    waiters = _waiters.get(loop) or _waiters.setdefault(loop, _Waiters(loop))
    token = next(waiters.tokens)
    try:
        while (result := pending.poll(waiters.bell, token)) is None:
            waiters.futures[token] = loop.create_future()
            await waiters.futures[token]
        return result[0]
    finally:
        waiters.futures.pop(token, None)
        pending.cancel()
