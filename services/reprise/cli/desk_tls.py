"""The TLS of `reprise psap --desk`, and what the operator should know of it at the start."""

import ssl
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from reprise.cli.options import UsageError
from reprise.runtime.base import https
from reprise.runtime.base.certificates import Certificates, Pair

SELF_SIGNED = "desk.pem"


@dataclass(frozen=True)
class DeskTls:
    certificate: Path | None = None
    key: Path | None = None
    self_signed: bool = False

    def check(self, *, has_desk: bool) -> None:
        if self != DeskTls() and not has_desk:
            raise UsageError("a certificate is for the desk; give --desk as well")
        if self.certificate and self.self_signed:
            raise UsageError("give --desk-certificate or --desk-self-signed, but not both")
        if self.key and not self.certificate:
            raise UsageError("--desk-key needs --desk-certificate")
        if self.certificate:  # now, before the PSAP takes a call that it would have to drop
            self._context(self.certificate)

    def prepare(self, host: str, data: Path | None) -> tuple[ssl.SSLContext | None, list[str]]:
        """The listener's context, and lines to print."""
        if self.self_signed and data:
            https.keep_self_signed(own := data / SELF_SIGNED, host)
            return self._context(own), [
                "Its certificate is self-signed, so a browser warns of it. Go on only if the "
                f"browser shows this SHA-256 fingerprint: {https.fingerprint(own)}"
            ]
        if self.certificate:
            return self._context(self.certificate), _remarks(self.certificate, host)
        if ip_address(host).is_loopback:  # which browsers take for a secure context
            return None, []
        return None, [
            "It speaks plain HTTP, so browsers give it NO MICROPHONE except by a loopback address, "
            "and passwords cross the network in the clear. Give --desk-certificate or "
            "--desk-self-signed, or put a proxy with TLS in front of it."
        ]

    def _context(self, certificate: Path) -> ssl.SSLContext:
        return Certificates(Pair(str(certificate), str(self.key or "")), "--desk-").listening


def _remarks(certificate: Path, host: str) -> list[str]:
    remarks = [f"Its certificate {doubt}." for doubt in https.doubts(certificate)]
    if (hosts := https.hosts_in(certificate)) and host not in hosts:
        remarks.append(f"Open it by a name in its certificate: {', '.join(hosts)}")
    return remarks
