"""What the client reports. Rates are in the network's unit."""

from dataclasses import dataclass
from typing import Any

from ._native import Ticket


@dataclass(frozen=True, kw_only=True)
class PathGrant:
    """One path's part of a grant."""

    links: list[str]
    rate: float
    price: float
    uses: dict[str, float]
    """The source may put `rate` times its use on each link here, and `rate` on the others."""


@dataclass(frozen=True, kw_only=True)
class Grant:
    """The rates that a source may use."""

    revision: int
    rate: float
    """The sum over the paths, each of which has its own limit."""
    price: float
    floor: float
    paths: list[PathGrant]
    raise_pending: bool
    """More is due once other clients have acknowledged their cuts."""
    blocked: bool
    """No path has room beside the floors of others and the higher priorities."""
    lending: bool
    """The rate is held to what the source uses, and others have the rest of its share."""
    expired: bool
    """The lease has run out, and the rates are those of `on_expiry`. The client goes on trying to get it back."""
    group: str | None
    priority: int


def grant_of(fields: dict[str, Any]) -> Grant:
    paths = [PathGrant(**path) for path in fields.pop("paths")]
    return Grant(paths=paths, **fields)


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The answer of `try_acquire`. It is true if the request may be sent."""

    ticket: Ticket | None
    retry_after: float | None
    """For a request that may not be sent, the seconds until it could be. It is None while the grant is 0."""
    remaining: int
    """How much more could be acquired at once."""

    def __bool__(self) -> bool:
        return self.ticket is not None


@dataclass(frozen=True, kw_only=True)
class LinkState:
    """A link as it is now. Its capacity and loads are in its own `unit`, or else the network's."""

    id: str
    capacity: float
    unit: str | None
    load: float
    background: float
    """Measured load that no source accounts for."""
    price: float
    """In utility per unit of load. It is 0 while the link has room."""


@dataclass(frozen=True, kw_only=True)
class SourceState:
    """A source as it is now."""

    id: str
    group: str | None
    rate: float
    used_rate: float | None
    price: float
