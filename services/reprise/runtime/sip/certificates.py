"""Our certificate and the authorities that we trust, as TLS contexts that follow their files."""

import logging
import os
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from msgspec.structs import astuple

from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Tls

logger = logging.getLogger(__name__)


class UnusableFileError(OperatorError):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"tls.{key}: {cause}")
        self.key, self.cause = key, cause


class Certificates:
    """Each new connection gets what the files hold then, or else the last that was usable."""

    def __init__(self, files: Tls) -> None:
        self._files, self._seen = files, _versions(files)
        self._server, self._client = _contexts(files)
        self.listening = (
            self._server
        )  # a listener keeps one context, which hands over to the latest
        self.listening.sni_callback = self._on_hello

    def use(self, files: Tls) -> None:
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
            self._server, self._client = _contexts(self._files)
        except UnusableFileError as error:
            logger.error("%s; the files as they were before stay in use", error)
        else:
            logger.info("the files of [tls] have changed, and have been read again")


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


def _versions(files: Tls) -> list[tuple[int, int, int]]:
    found = []
    for path in filter(None, astuple(files)):
        with suppress(OSError):
            status = os.stat(path)
            found.append((status.st_ino, status.st_size, status.st_ctime_ns))
    return found


def _contexts(files: Tls) -> tuple[ssl.SSLContext, ssl.SSLContext]:
    server, client = (
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    )
    # OpenSSL has one error for a bad certificate and a bad key, so the first is read alone first.
    with _reading("certificate", files.certificate, "holds no certificate in PEM form"):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(files.certificate)
    key, path = ("key", files.key) if files.key else ("certificate", files.certificate)

    def no_password() -> NoReturn:
        raise UnusableFileError(key, f"the key in {path} has a password; store it without one")

    for context in (server, client):
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.options |= ssl.OP_NO_RENEGOTIATION
        with _reading(key, path, "holds no private key in PEM form; name one with tls.key"):
            context.load_cert_chain(files.certificate, path, no_password)
    if files.authorities:
        with _reading("authorities", files.authorities, "holds no certificate in PEM form"):
            client.load_verify_locations(files.authorities)
    else:
        client.set_default_verify_paths()
    return server, client


@contextmanager
def _reading(key: str, path: str, otherwise: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError as error:
        if re.search("MISMATCH|NO_CERTIFICATE_ASSIGNED", reason := error.reason or ""):
            otherwise = "holds a key that is not the certificate's"
        elif re.search("TOO_SMALL|TOO_WEAK", reason):
            otherwise = "is too weak for TLS; make a new key and certificate"
        raise UnusableFileError(key, f"{path} {otherwise}") from None
    except OSError as error:
        raise UnusableFileError(key, f"{path} cannot be read: {error.strerror}") from None
