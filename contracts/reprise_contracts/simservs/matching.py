"""Which of a user's rules hold for a call."""

from contextlib import suppress
from typing import NamedTuple

from reprise_contracts.dialling import names_dialled
from reprise_contracts.identity import is_number
from reprise_contracts.simservs import Conditions, Rule, Ruleset, When
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.uri import Uri, parse_uri
from reprise_contracts.time import Millis


class Facts(NamedTuple):
    others: list[Uri]  # the other party's identities
    media: set[str]
    at: Millis
    country: str
    anonymous: bool = False
    international: bool = False


def diversion(rules: Ruleset, when: When, facts: Facts) -> Rule | None:
    """The first that holds."""
    found = (r for r in _holding(rules, facts, when) if r.target)
    return next(found, None)


def barring(rules: Ruleset, facts: Facts) -> Rule | None:
    """The rule that bars the call, unless any that holds allows it."""
    holding = _holding(rules, facts, "")
    if any(each.allow for each in holding):
        return None
    return max(holding, key=lambda each: each.conditions.anonymous, default=None)


def _holding(rules: Ruleset, facts: Facts, when: When) -> list[Rule]:
    in_force = rules.in_force
    is_named = any(_names(each.conditions, facts) for each in in_force)
    return [each for each in in_force if _hold(each.conditions, facts, when, is_named=is_named)]


def _hold(wanted: Conditions, facts: Facts, when: When, *, is_named: bool) -> bool:
    return (
        wanted.when == when
        and not (wanted.roaming or wanted.unknown)
        and facts.media.issuperset(wanted.media)
        and (facts.anonymous or not wanted.anonymous)
        and (facts.international or not (wanted.international or wanted.abroad_but_home))
        and (_names(wanted, facts) or not (wanted.ones or wanted.many))
        and not (wanted.other_identity and is_named)
        and (
            not wanted.validity
            or any(since <= facts.at < until for since, until in wanted.validity)
        )
    )


def _names(wanted: Conditions, facts: Facts) -> bool:
    def is_the_other(text: str) -> bool:
        if ":" not in text:
            return any(other.host == text.lower() for other in facts.others)
        with suppress(MalformedError):
            return any(_same(parse_uri(text), other, facts.country) for other in facts.others)
        return False

    return any(map(is_the_other, wanted.ones)) or any(
        (is_the_other(many.domain) if many.domain else facts.others)
        and not any(map(is_the_other, many.but))
        for many in wanted.many
    )


def _same(one: Uri, other: Uri, country: str) -> bool:
    name = names_dialled(one, country)[-1]
    return name == names_dialled(other, country)[-1] and (is_number(name) or one.host == other.host)
