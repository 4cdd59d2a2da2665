"""GRUUs (RFC 5627). They are derived, so each S-CSCF gives and knows the same ones."""

from msgspec.structs import replace

from reprise_contracts.identity import sip_uri
from reprise_contracts.log.backup import Binding
from reprise_contracts.sealing import Seal, derive, short_hash
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.uri import Uri, parse_uri

_TEMPORARY = "tgruu."


class Gruus:
    def __init__(self, master_key: bytes) -> None:
        self._secret = derive(master_key, "gruu")
        self._seal = Seal(master_key, "temporary gruu", tuple[str, str, int])

    def public(self, binding: Binding, name: str, domain: str) -> str:
        return f"{sip_uri(name, domain)};gr={self._marks(binding)[0]}"

    def temporary(self, binding: Binding, name: str, domain: str) -> str:
        """Another with each REGISTER. All are good for as long as the Call-ID stays."""
        token = self._seal.seal((name, self._marks(binding)[1], binding.cseq))
        return f"sip:{_TEMPORARY}{token}@{domain};gr"

    def opened(self, uri: Uri) -> Uri:
        """A temporary one as its user's URI with `gr`. Any other URI stays as it is."""
        if not (
            uri.user.startswith(_TEMPORARY)
            and (found := self._seal.open(uri.user[len(_TEMPORARY) :]))
        ):
            return uri
        plain = parse_uri(sip_uri(found[0], uri.host))
        return replace(plain, scheme=uri.scheme, params=uri.params | {"gr": found[1]})

    def leads_to(self, mark: str, binding: Binding) -> bool:
        return bool(binding.gruus_since) and mark in self._marks(binding)

    def _marks(self, binding: Binding) -> tuple[str, str]:
        """The instance is hashed, since a handset's is its IMEI (RFC 7255 §8)."""
        instance = (parse_address(binding.contact).params.get("+sip.instance") or "").lower()
        public = short_hash(instance, 8, self._secret)
        return public, short_hash(f"{instance} {binding.call_id}", 8, self._secret)
