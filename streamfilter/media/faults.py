"""FFmpeg's errors in plain words. Their own text holds the URL with its password, and is never used."""

import errno

import av

from streamfilter.errors import SourceError
from streamfilter.media.address import Address


class LoginRefused(SourceError):
    """Worth its own type because cameras lock an account that is tried too often."""


def subject(address: Address) -> str:
    names = {"network": f"The camera at {address.host}", "device": f"The camera {address}"}
    return {**names, "stdin": "Standard input"}.get(address.kind, f"The file {address}")


def explain(error: av.FFmpegError | OSError, address: Address) -> SourceError:
    who = subject(address)
    if isinstance(error, av.error.HTTPUnauthorizedError | av.error.HTTPForbiddenError):
        wrong = "refused the user name or password" if address.username else "needs a user name and password"
        return LoginRefused(f"{who} {wrong}.")
    if isinstance(error, av.error.HTTPNotFoundError):
        return SourceError(f"{who} has no stream at that path.")
    if isinstance(error, av.error.ExitError | TimeoutError):
        return SourceError(f"{who} timed out: it does not answer.")
    if isinstance(error, av.error.InvalidDataError | EOFError):
        return SourceError(f"{who} holds no video that can be read.")
    causes = {
        errno.ECONNREFUSED: "refused the connection. Check the port, and that the camera is on",
        errno.ECONNRESET: "closed the connection",
        errno.EPIPE: "closed the connection",
        errno.EHOSTUNREACH: "cannot be reached on the network",
        errno.ENETUNREACH: "cannot be reached on the network",
        errno.ENOENT: "does not exist",
        errno.EISDIR: "is a folder",
        errno.EACCES: "may not be read by this user",
        errno.EBUSY: "is in use by another program",
    }
    return SourceError(f"{who} {causes.get(error.errno or 0, f'cannot be read: {error.strerror}')}.")
