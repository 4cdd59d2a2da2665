"""Where the bus is, and how to get in. The environment gives what an address cannot."""

import os
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from msgspec import Struct

from reprise.runtime.base.errors import OperatorError

NATS_PORT = 4222
PREFIX = "REPRISE_NATS_"


class BusAccess(Struct, frozen=True, omit_defaults=True):
    """The URLs hold no credentials, so they may be shown."""

    urls: tuple[str, ...]
    user: str = ""
    password: str = ""
    ca_file: str = ""  # if given, TLS is required, and only this authority is trusted
    token: str = ""
    creds_file: str = ""  # with an NKey's seed, and a user's JWT if the server wants one
    cert_file: str = ""  # our own, for a server that verifies its clients
    key_file: str = ""  # left out: it is in `cert_file`
    tls_first: bool = False  # for a server with `handshake_first`
    domain: str = ""  # of JetStream

    def __repr__(self) -> str:
        return f"BusAccess(urls={self.urls!r}, user={self.user!r})"

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return [("urls", self.urls), ("user", self.user)]

    @classmethod
    def from_url(cls, text: str) -> Self:
        """Read `nats://user:password@host:port`; a cluster's servers are split by commas.

        The environment gives the rest, and the credentials if the address has none.
        """
        urls, logins = _read(text)
        if len(logins) > 1:
            raise OperatorError("the NATS addresses have different credentials; give them once")
        user, password = logins.pop() if logins else _login_from_environment()
        domain = _given("DOMAIN")
        if not all(each.isalnum() or each in "-_" for each in domain):
            raise OperatorError(f"{PREFIX}DOMAIN may hold only letters, digits, - and _")
        return cls(
            tuple(urls),
            user,
            password,
            _path("CA_FILE"),
            _secret("TOKEN"),
            _path("CREDS_FILE"),
            _path("CERT_FILE"),
            _path("KEY_FILE"),
            _given("TLS_FIRST").lower() not in ("", "0", "false", "no"),
            domain,
        )


def _read(text: str) -> tuple[list[str], set[tuple[str, str]]]:
    malformed = OperatorError(  # without the text, in which a password could be anywhere
        "the NATS address is not of the form nats://USER:PASSWORD@HOST:PORT; split several by "
        f"commas, percent-encode any of , / ? # in the password, and give a token in {PREFIX}TOKEN"
    )
    urls, logins = [], set()
    for url in map(str.strip, text.split(",")):
        try:
            parts = urlsplit(url if "://" in url else f"nats://{url}")
            host, port = parts.hostname, parts.port or NATS_PORT
        except ValueError:
            raise malformed from None
        surplus = parts.path.strip("/") or parts.query or parts.fragment
        if not host or surplus or parts.scheme not in ("nats", "tls"):
            raise malformed
        if parts.username is not None:
            if parts.password is None:
                raise malformed
            logins.add((unquote(parts.username), unquote(parts.password)))
        urls.append(f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port}")
    return urls, logins


def _given(name: str) -> str:
    return os.environ.get(PREFIX + name, "")


def _path(name: str) -> str:
    return _given(name) and os.path.abspath(_given(name))


def _login_from_environment() -> tuple[str, str]:
    if bool(_given("PASSWORD")) + bool(_given("PASSWORD_FILE")) != bool(_given("USER")):
        raise OperatorError(
            f"{PREFIX}USER goes with exactly one of {PREFIX}PASSWORD and {PREFIX}PASSWORD_FILE"
        )
    return _given("USER"), _secret("PASSWORD")


def _secret(name: str) -> str:
    """The variable, or what is in the file that its twin names."""
    if not (path := _given(f"{name}_FILE")):
        return _given(name)
    try:
        return Path(path).read_text("utf-8-sig", "replace").rstrip("\r\n")
    except OSError as error:  # the value is not quoted, since it may be the secret itself
        raise OperatorError(
            f"cannot read the file that {PREFIX}{name}_FILE names: {error.strerror}"
        ) from None
