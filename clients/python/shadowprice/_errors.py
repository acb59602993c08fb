"""The exceptions. A wait that runs out of time raises the built-in TimeoutError."""


class Error(Exception):
    """The base of this package's exceptions. Its text is for people, and may change."""

    reason: str | None
    """Why the request was refused, as a word such as FLOOR_DOES_NOT_FIT that stays the same in later releases."""
    field: str | None
    """The field at fault, such as source.group, if one is."""

    def __init__(self, message: str, reason: str | None = None, field: str | None = None) -> None:
        super().__init__(message)
        self.reason, self.field = reason, field


class InvalidError(Error, ValueError):
    """The request is wrong, or names a link or a group that does not exist."""


class RefusedError(Error):
    """The network as it stands cannot take the request: a floor does not fit, say."""


class DisplacedError(Error):
    """Another client has registered the same source or link."""


class DeniedError(Error):
    """The token or the certificate is missing, has been revoked, or does not allow this."""


class ReleasedError(Error):
    """The pacer, the lease or the agent has been closed."""


class UnavailableError(Error):
    """No server could be reached, or it is full or could not store the change. Try again later."""


class ForkedError(Error):
    """A forked child has used what belongs to its parent. The same client can give it one of its own."""
