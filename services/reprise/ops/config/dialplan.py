"""What a `[[rule]]` must be, and what in a dial plan is likely a mistake."""

import re
from collections.abc import Iterator

from reprise.ims import dialplan
from reprise.ops.config.tomlfile import Faults, MisfitError
from reprise.runtime.settings import Rule, Settings
from reprise_contracts.identity import name_of
from reprise_contracts.numbering import as_number, is_global
from reprise_contracts.profile.patterns import PatternError

_EVERYTHING = (".*", ".+", "(.*)", "(.+)")
_PLAIN = r"(?:[\w#]|\\[*+])"  # a character of a pattern that stands for itself


def as_pattern(text: str) -> str:
    if not text:
        raise ValueError("must be a pattern, such as '9(.+)'; '.*' matches all")
    _refuse_control_characters(text)
    try:
        dialplan.compiled(text)
    except PatternError as error:
        hint = f"; write '\\{text[0]}' for that key, in 'single quotes'" * (text[0] in "+*")
        raise ValueError(f"'{text}' is no RE2 pattern: {error}{hint}") from None
    return text


def as_replacement(text: str) -> str:
    _refuse_control_characters(text)
    if not re.fullmatch(r"[\w+*#.()' -]*", dialplan.REFERENCE.sub("", text)):
        raise ValueError(
            f"'{text}' must be a number or a user's name, with \\1 to \\9 for what the brackets "
            "of `match` have caught"
        )
    return text


def _refuse_control_characters(text: str) -> None:
    if not text.isprintable():
        raise ValueError("has a control character; put text that has a \\ in 'single quotes'")


def as_public_number(text: str) -> str:
    if not is_global(number := as_number(text) or ""):
        raise ValueError(f'{text!r} must be a public number in full, such as "+442079460000"')
    return number


def check_dial_plan(settings: Settings) -> None:
    faults = Faults()
    for n, rule in enumerate(settings.rule):
        with faults.noted():
            _check_rule(settings, n, rule)
    for n, peer in enumerate(settings.peer):
        with faults.noted():
            if peer.number_format == "national" and not settings.country:
                raise MisfitError(("peer", n, "number_format"), 'needs a country, such as "GB"')
    faults.raise_any()


def _check_rule(settings: Settings, n: int, rule: Rule) -> None:
    if rule.refuse and (rule.to or rule.peer):
        other = "to" if rule.to else "peer"
        raise MisfitError(("rule", n, "refuse"), f"contradicts `{other}`; keep one of the two")
    names = [peer.name for peer in settings.peer]
    if rule.peer and rule.peer not in names:
        remedy = f"choose from {', '.join(names)}" if names else "add one"
        raise MisfitError(("rule", n, "peer"), f"no [[peer]] is {rule.peer!r}; {remedy}")
    brackets = dialplan.compiled(rule.match).groups
    for reference in dialplan.REFERENCE.findall(rule.to):
        if int(reference) > brackets:
            problem = f"has \\{reference}, but '{rule.match}' has {brackets} pair(s) of brackets"
            raise MisfitError(("rule", n, "to"), problem)
    if "" in rule.classes:
        raise MisfitError(("rule", n, "classes"), "has an empty name; leave the key out for all")


def doubts_of_dial_plan(settings: Settings) -> Iterator[str]:
    for n, rule in enumerate(settings.rule, 1):
        title = dialplan.title(settings, n)
        if cause := _why_never(settings, n, rule):
            yield f"{title} can never match: {cause}"
        elif caught := _emergency_numbers_caught(settings, rule):
            yield f"{title} would catch {', '.join(caught)}; an emergency call passes it by"
        if rule.classes and rule.to in settings.emergency.numbers:
            yield (
                f"{title} leads to an emergency number for some classes only, so it needs the "
                "S-CSCF and the HSS; without `classes` the edge alone would do"
            )
    if settings.enum.zones and not settings.peer:
        yield "there is no [[peer]], so no answer from enum.zones can be followed"
    for peer in settings.peer:
        if (peer.username or peer.number_format) and not peer.caller_id:
            yield f"the peer {peer.name} has no caller_id, so it is shown extensions"


def _why_never(settings: Settings, n: int, rule: Rule) -> str:
    """The usual causes. To find every one would take more than RE2 tells of a pattern."""
    pattern = _unanchored(rule.match)
    if re.search(r"[ -]|\\[.()]", re.sub(r"\[[^]]*\]|.[?*]", "", pattern)) and not re.search(
        r"[a-z|]", re.sub(r"\\.", "", pattern), re.IGNORECASE
    ):
        return "spaces, hyphens, dots and brackets are taken out of a number first"
    if re.match(r"(sips?|tel):", pattern) or "@" in re.sub(r"\[[^]]*\]", "", pattern):
        return "it is tried on the number or the name alone, and not on a URI"
    only = name_of(pattern.replace("\\", "")) if re.fullmatch(f"{_PLAIN}+", pattern) else ""
    if only in settings.emergency.numbers:
        return f"{only} is an emergency number"
    for m, earlier in enumerate(settings.rule[: n - 1], 1):
        if earlier.classes and not (rule.classes and set(rule.classes) <= set(earlier.classes)):
            continue
        if _covers(_unanchored(earlier.match), pattern) or (
            only and dialplan.rewritten(earlier, only) is not None
        ):
            return f"{dialplan.title(settings, m)} comes first, and takes all that it would"
    return ""


def _unanchored(pattern: str) -> str:
    return pattern.removeprefix("^").removesuffix("$")


def _covers(earlier: str, later: str) -> bool:
    if earlier == later or earlier in _EVERYTHING:
        return True
    # One that takes all after some digits, and one that demands those digits and more.
    wide = re.fullmatch(rf"({_PLAIN}+)\(?\.[*+]\)?", earlier)
    return bool(
        wide
        and "|" not in later
        and re.match(rf"{re.escape(wide[1])}\(?{_PLAIN}(?![?*{{])", later)
        and not re.search(r"\)[?*{]", later)
    )


def _emergency_numbers_caught(settings: Settings, rule: Rule) -> list[str]:
    """Those to which the rule would do anything but pass them on as they are."""
    lines = sorted(dialplan.outside_lines(settings.rule, settings.country))
    return [
        prefix + number
        for prefix in ("", *lines)
        for number in settings.emergency.numbers
        if (result := dialplan.rewritten(rule, prefix + number)) is not None
        and (rule.refuse or result != number)
    ]
