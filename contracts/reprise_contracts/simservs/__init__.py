"""A user's own supplementary services (TS 24.623), as Ut and the standard codes see them."""

from typing import Literal, TypeAlias

from msgspec import Struct

from reprise_contracts.time import Millis

When: TypeAlias = Literal["", "busy", "no-answer", "not-reachable", "not-registered"]
MOST_RULES = 50  # of one service


class Many(Struct, frozen=True, omit_defaults=True):
    """Everybody at a domain or, with none, at all."""

    domain: str = ""
    but: tuple[str, ...] = ()  # URIs and domains


class Conditions(Struct, frozen=True, omit_defaults=True):
    """All must hold (RFC 4745, TS 24.604, TS 24.611)."""

    when: When = ""
    deactivated: bool = False
    media: tuple[str, ...] = ()
    anonymous: bool = False
    international: bool = False
    abroad_but_home: bool = False  # international-exHC, which is the same for a user at home
    roaming: bool = False  # which no user of this network is
    ones: tuple[str, ...] = ()  # URIs; any of these or of `many` will do
    many: tuple[Many, ...] = ()
    other_identity: bool = False  # one that no rule of the service names
    validity: tuple[tuple[Millis, Millis], ...] = ()
    unknown: tuple[str, ...] = ()  # as XML. They are kept, and never hold.


class Rule(Struct, frozen=True, omit_defaults=True):
    id: str
    conditions: Conditions = Conditions()
    target: str = ""  # of a diversion, in the form of the forwarding columns
    notify_caller: bool = True
    allow: bool = False  # of a barring


class Ruleset(Struct, frozen=True, omit_defaults=True):
    rules: tuple[Rule, ...] = ()
    active: bool = True

    @property
    def in_force(self) -> list[Rule]:
        return [each for each in self.rules if self.active and not each.conditions.deactivated]


class Simservs(Struct, frozen=True, omit_defaults=True):
    diversion: Ruleset = Ruleset()
    incoming: Ruleset = Ruleset()
    outgoing: Ruleset = Ruleset()
    no_reply_s: int = 0  # 0: the network's
    waiting: bool = True  # False: a second call gets busy
    presents: bool = True  # the caller's identity to this user (OIP)
    withhold: bool = False  # OIR
    # What the operator has barred, and the user cannot lift.
    least_incoming: str = "all"
    least_outgoing: str = "all"
