"""Which of a user's contacts a caller will take (RFC 3841 §7.2.4)."""

from collections.abc import Sequence
from typing import TypeAlias
from urllib.parse import unquote

from reprise_contracts.bus.envelope import Target
from reprise_contracts.sip.contacts import is_feature
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import Params, parse_params

MOST_RULES = 20
_Features: TypeAlias = dict[str, set[str]]


def preferred(request: Request, targets: Sequence[Target]) -> list[Target]:
    """The best match first. A contact that has registered no feature is never left out."""
    if not (request.has("accept-contact") or request.has("reject-contact")):
        return list(targets)
    accepts, rejects = (
        [*map(parse_params, request.values(f"{way}-contact"))] for way in ("accept", "reject")
    )
    if len(accepts) + len(rejects) > MOST_RULES:
        raise MalformedError(f"a request may state {MOST_RULES} caller preferences")
    scored = [
        (score, each) for each in targets if (score := _score(each, accepts, rejects)) is not None
    ]
    return [each for _, each in sorted(scored, key=lambda pair: -pair[0])]


def _score(target: Target, accepts: list[Params], rejects: list[Params]) -> float | None:
    if not target.features:
        return 1
    has = _features(
        dict(target.features) | ({"+sip.instance": target.instance} if target.instance else {})
    )
    for wanted in map(_features, rejects):
        if wanted and wanted.keys() <= has.keys() and _agree(wanted, has):
            return None
    scores = []
    for rule in accepts:
        wanted = _features(rule)
        score = len(wanted.keys() & has.keys()) / len(wanted) if wanted else 1
        agrees, lacks = _agree(wanted, has), score < 1 and "explicit" in rule
        if "require" in rule and (lacks or not agrees):
            return None
        if agrees:
            scores.append(0 if lacks else score)
    return sum(scores) / len(scores) if scores else float(not accepts)


def _features(params: "Params | dict[str, str]") -> _Features:
    return {
        name: {unquote(each.strip()).lower() for each in (value or "true").strip('"').split(",")}
        for name, value in params.items()
        if is_feature(name)
    }


def _agree(wanted: _Features, has: _Features) -> bool:
    """On each feature that both name."""

    def fits(value: str, values: set[str]) -> bool:
        return bool(values - {value[1:]}) if value.startswith("!") else value in values

    return all(
        any(fits(each, has[name]) for each in wanted[name]) for name in wanted.keys() & has.keys()
    )
