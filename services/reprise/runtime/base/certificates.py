"""Our certificate and the authorities that we trust, as TLS contexts that follow their files."""

import logging
import os
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, NoReturn, Protocol

from reprise.runtime.base.errors import OperatorError

logger = logging.getLogger(__name__)


class Files(Protocol):
    """Paths, as in `[tls]`. With no `key`, that is in the certificate's file."""

    @property
    def certificate(self) -> str: ...
    @property
    def key(self) -> str: ...
    @property
    def authorities(self) -> str: ...


class Pair(NamedTuple):
    certificate: str
    key: str = ""
    authorities: str = ""


class UnusableFileError(OperatorError):
    def __init__(self, key: str, cause: str, prefix: str = "tls.") -> None:
        super().__init__(f"{prefix}{key}: {cause}")
        self.key, self.cause = key, cause


class Certificates:
    """Each new connection gets what the files hold then, or else the last that was usable.

    In errors, `prefix` goes before "certificate" or "key" to name the setting or the option.
    """

    def __init__(self, files: Files, prefix: str = "tls.") -> None:
        self._files, self._prefix, self._seen = files, prefix, _versions(files)
        self._server, self._client = _contexts(files, prefix)
        # A listener keeps one context, which hands over to the latest.
        self.listening = self._server
        self.listening.sni_callback = self._on_hello

    def use(self, files: Files) -> None:
        self._files = files
        self._renew()

    def calling(self) -> ssl.SSLContext:
        self._renew()
        return self._client

    def _on_hello(self, connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        self._renew()
        connection.context = self._server

    def _renew(self) -> None:
        if (versions := _versions(self._files)) == self._seen:
            return
        self._seen = versions
        try:
            self._server, self._client = _contexts(self._files, self._prefix)
        except UnusableFileError as error:
            logger.error("%s; the files as they were before stay in use", error)
        else:
            logger.info("the files of TLS have changed, and have been read again")


def in_words(error: BaseException) -> str:
    """Why a connection failed."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate was refused: {error.verify_message.rstrip('.')}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or 'no reason given').lower().replace('_', ' ')}"
    if isinstance(error, TimeoutError):
        return "the connection was not set up in time"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "the far end closed the connection"


def _versions(files: Files) -> list[tuple[int, int, int]]:
    found = []
    for path in filter(None, (files.certificate, files.key, files.authorities)):
        with suppress(OSError):
            status = os.stat(path)
            found.append((status.st_ino, status.st_size, status.st_ctime_ns))
    return found


def _contexts(files: Files, prefix: str) -> tuple[ssl.SSLContext, ssl.SSLContext]:
    server, client = (
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    )
    # OpenSSL has one error for a bad certificate and a bad key, so the first is read alone first.
    with _reading(prefix, "certificate", files.certificate, "holds no certificate in PEM form"):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(files.certificate)
    key, path = ("key", files.key) if files.key else ("certificate", files.certificate)

    def no_password() -> NoReturn:
        raise UnusableFileError(
            key, f"the key in {path} has a password; store it without one", prefix
        )

    for context in (server, client):
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.options |= ssl.OP_NO_RENEGOTIATION
        with _reading(
            prefix, key, path, f"holds no private key in PEM form; name one with {prefix}key"
        ):
            context.load_cert_chain(files.certificate, path, no_password)
    if files.authorities:
        with _reading(prefix, "authorities", files.authorities, "holds no certificate in PEM form"):
            client.load_verify_locations(files.authorities)
    else:
        client.set_default_verify_paths()
    return server, client


@contextmanager
def _reading(prefix: str, key: str, path: str, otherwise: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError as error:
        if re.search("MISMATCH|NO_CERTIFICATE_ASSIGNED", reason := error.reason or ""):
            otherwise = "holds a key that is not the certificate's"
        elif re.search("TOO_SMALL|TOO_WEAK", reason):
            otherwise = "is too weak for TLS; make a new key and certificate"
        raise UnusableFileError(key, f"{path} {otherwise}", prefix) from None
    except OSError as error:
        raise UnusableFileError(key, f"{path} cannot be read: {error.strerror}", prefix) from None
