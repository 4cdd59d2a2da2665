"""The registrar's rules (RFC 3261 §10.3): from a REGISTER and the backup data, new backup data."""

from msgspec import Struct
from msgspec.structs import replace

from reprise.runtime.decisions import Reply
from reprise.runtime.settings import Registration
from reprise_contracts.log.backup import Backup, Binding, Spent
from reprise_contracts.sip.contacts import device_of, expires_of, is_emergency
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import number
from reprise_contracts.time import Millis

_MOST_SPENT = 4
_MOST_GONE = 4
_REGISTER_LIFE: Millis = 32_000  # timer F: no phone repeats a REGISTER for longer


class ContactUpdate(Struct, frozen=True):
    """What a REGISTER asks for. With no bindings and no `clear`, it is a query."""

    call_id: str
    cseq: int
    bindings: tuple[Binding, ...]
    clear: bool = False
    emergency: bool = False
    at: Millis = 0

    @property
    def only_removes(self) -> bool:
        return self.clear or (bool(self.bindings) and not any(b.expires_at for b in self.bindings))


def read_update(request: Request, settings: Registration, now: Millis) -> ContactUpdate | Reply:
    contacts, call_id, cseq = request.addresses("contact"), request.call_id, request.cseq[0]
    if any(contact.target == "*" for contact in contacts):
        if len(contacts) > 1 or number(request.get("expires")) != 0:
            return Reply(400, "malformed", "Contact: * must stand alone, with Expires: 0")
        return ContactUpdate(call_id, cseq, (), clear=True, at=now)
    bindings, sos = [], is_emergency(request)
    for contact in contacts:
        if not contact.uri.is_sip:
            return Reply(400, "malformed", "a Contact to register must be a sip URI")
        seconds = min(expires_of(contact, request, settings.max_expires), settings.max_expires)
        if 0 < seconds < (least := settings.min_expires):
            cause = f"a registration lasts at least {least} seconds"
            return Reply(423, "too_brief", cause, [("Min-Expires", least)])
        for ours in ("expires", "pub-gruu", "temp-gruu"):
            contact.params.pop(ours, None)
        binding = Binding(device_of(contact), call_id, cseq, emergency=sos, at=now)
        if seconds:
            path = ", ".join(request.values("path"))
            binding = replace(
                binding, contact=str(contact), path=path, expires_at=now + 1000 * seconds
            )
            if (
                contact.params.get("+sip.instance")
                and not sos
                and "gruu" in request.tokens("supported")
            ):
                binding = replace(binding, gruus_since=cseq + 1)
        bindings.append(binding)
    return ContactUpdate(call_id, cseq, tuple(bindings), emergency=sos, at=now)


def _is_recent(binding: Binding, update: ContactUpdate) -> bool:
    """Whether the update may have been sent before it. A clock that has stepped back says no."""
    return abs(update.at - binding.at) < _REGISTER_LIFE


def _objection(old: Binding, new: Binding, update: ContactUpdate) -> Reply | None:
    # Step 7: a late REGISTER must not undo a newer one. After that, the phone has rebooted.
    if old.call_id == new.call_id and new.cseq <= old.cseq and _is_recent(old, update):
        return Reply(500, "stale_cseq", "a REGISTER with a higher CSeq has come first")
    if old.emergency and old.expires_at and not new.expires_at:  # TS 24.229 §5.4.8.3
        cause = "an emergency registration stays until it expires, so that a PSAP can call back"
        return Reply(501, "emergency_contact", cause)
    return None


def rebind(backup: Backup, live: list[Binding], update: ContactUpdate, most: int) -> Backup | Reply:
    """`live` are those of the backup data's bindings that are in force."""
    held = {
        each.device: each
        for each in backup.bindings
        if each in live or (not each.expires_at and _is_recent(each, update))
    }
    normal = [binding for binding in live if not binding.emergency]
    cleared = normal if update.clear else []
    wanted = [Binding(each.device, update.call_id, update.cseq, at=update.at) for each in cleared]
    wanted += update.bindings
    for new in wanted:
        if (old := held.get(new.device)) and (refusal := _objection(old, new, update)):
            return refusal
    for new in wanted:
        old = held.pop(new.device, None)
        goes_on = old and old.gruus_since and new.gruus_since and old.call_id == new.call_id
        held[new.device] = replace(new, gruus_since=old.gruus_since) if old and goes_on else new
    bound = [binding for binding in held.values() if binding.expires_at and not binding.emergency]
    sos = [binding for binding in held.values() if binding.expires_at and binding.emergency]
    if len(bound) > max(most, len(normal)):
        cause = f"a user may have {most} contacts; remove one, or let it expire"
        return Reply(403, "too_many_contacts", cause)
    gone = [binding for binding in held.values() if not binding.expires_at]
    return replace(backup, bindings=(*gone[-_MOST_GONE:], *bound, *sos[-most:]))


def spent_by(backup: Backup, answer: Spent) -> str | None:
    """The transaction that has used this challenge: empty if it is forgotten, None if none has."""
    for spent in backup.spent:
        if spent.nonce == answer.nonce:
            return None if answer.count > spent.count > 0 else spent.transaction
    return "" if answer.issued_at <= backup.spent_before else None


def is_known(backup: Backup, answer: Spent) -> bool:
    return any(each.nonce == answer.nonce for each in backup.spent)


def last_spent_at(backup: Backup) -> Millis:
    return max([backup.spent_before, *(each.issued_at for each in backup.spent)])


def spend(backup: Backup, answer: Spent) -> Backup:
    others = (each for each in backup.spent if each.nonce != answer.nonce)
    spent = sorted((*others, answer), key=lambda each: each.issued_at)
    before = max([backup.spent_before, *(each.issued_at for each in spent[:-_MOST_SPENT])])
    return replace(backup, spent=tuple(spent[-_MOST_SPENT:]), spent_before=before)
