"""An authority made for one test run, and user agents that speak TLS."""

import itertools
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from reprise.endpoints.agent import UserAgent
from reprise.runtime.base.certificates import Certificates
from reprise.runtime.settings import Tls

PEM = serialization.Encoding.PEM
_serials = itertools.count(1)


class Authority:
    def __init__(self, folder):
        self.folder, self._key = folder, ec.generate_private_key(ec.SECP256R1())
        self._name = _named(f"Test authority {next(_serials)}")
        own = self._signed(self._name, self._key, x509.BasicConstraints(True, None), days=2)
        self.file = self._write(own)

    def issue(self, *hosts, days=2, password=b""):
        """The files of a party with these names or addresses, which trusts this authority."""
        key = ec.generate_private_key(ec.SECP256R1())
        names = [
            x509.IPAddress(ip_address(h)) if h[0].isdigit() else x509.DNSName(h) for h in hosts
        ]
        certificate = self._signed(_named(hosts[0]), key, x509.SubjectAlternativeName(names), days)
        lock = serialization.NoEncryption()
        if password:
            lock = serialization.BestAvailableEncryption(password)
        secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)
        return Tls(self._write(certificate), self._write(secret), self.file)

    def _signed(self, subject, key, extension, days):
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(
            self._name,
            subject,
            key.public_key(),
            next(_serials),
            now - timedelta(days=7),
            now + timedelta(days=days),
        )
        # From Python 3.13 on, a certificate is held strictly to RFC 5280.
        extensions = [
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ]
        if is_own := key is self._key:
            extensions.append(x509.KeyUsage(*[False] * 5, True, True, False, False))
        for each in extensions:
            builder = builder.add_extension(each, critical=False)
        signed = builder.add_extension(extension, critical=is_own).sign(self._key, hashes.SHA256())
        return signed.public_bytes(PEM)

    def _write(self, data):
        (path := self.folder / f"{next(_serials)}.pem").write_bytes(data)
        return str(path)


def _named(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


class TlsAgent(UserAgent):
    """Listens and connects by TLS alone."""

    def __init__(self, uri, files, **options):
        super().__init__(uri, transport="tls", **options)
        self._certificates = Certificates(files)

    async def __aenter__(self):
        self.port = await self.layer.transports.listen_tls(self.host, self.port, self._certificates)
        return self
