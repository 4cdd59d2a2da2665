"""A certificate for pages: one made for a first try, and what a browser would say of any."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.private import write_private
from reprise.runtime.base.textfile import bytes_of

_LIFE = timedelta(days=825)  # the longest that Apple's systems take
_SOON = timedelta(days=14)


def keep_self_signed(path: Path, host: str) -> None:
    """A certificate and its key in one file. One that still fits stays, as browsers know it."""
    names = _own_names(host)
    with suppress(OperatorError):
        kept = _first_in(path)
        if set(names) <= set(_names_in(kept)) and not _ends_soon(kept):
            return
    key, since = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC) - timedelta(days=1)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Reprise, self-signed")])
    certificate = (
        x509.CertificateBuilder(
            subject, subject, key.public_key(), x509.random_serial_number(), since, since + _LIFE
        )
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    write_private(path, certificate.public_bytes(Encoding.PEM) + secret)


def fingerprint(path: Path) -> str:
    return _first_in(path).fingerprint(hashes.SHA256()).hex(":").upper()


def hosts_in(path: Path) -> list[str]:
    """The names and addresses by which a browser may ask for a server with this certificate."""
    return [str(name.value) for name in _names_in(_first_in(path))]


def doubts(path: Path) -> Iterator[str]:
    """Why browsers would refuse it, now or soon."""
    certificate, at = _first_in(path), datetime.now(UTC)
    begins, ends = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if at < begins:
        yield f"is not valid before {begins:%Y-%m-%d %H:%M} UTC"
    if _ends_soon(certificate):
        yield f"{'ran' if ends < at else 'runs'} out on {ends:%Y-%m-%d}"
    if not _names_in(certificate):
        yield "has no subjectAltName, which browsers require"


def _first_in(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificates(bytes_of(path))[0]
    except ValueError:
        raise OperatorError(f"{path} holds no certificate in PEM form") from None


def _ends_soon(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_after_utc < datetime.now(UTC) + _SOON


def _names_in(certificate: x509.Certificate) -> list[x509.GeneralName]:
    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return [name for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]
    return []


def _own_names(host: str) -> list[x509.GeneralName]:
    if not (address := ip_address(host.partition("%")[0])).is_unspecified:
        return [x509.IPAddress(address)]
    return [x509.DNSName(name) for name in (socket.gethostname(), "localhost") if name.isascii()]
