"""`reprise subscribers profile`: a subscriber's filter criteria, as Cx XML."""

import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter
from msgspec import to_builtins
from msgspec.structs import replace

from reprise.cli.options import Flag, Json, Target, UsageError, print_json
from reprise.ims.filters import DEFAULT, NONE, read_profile
from reprise.ops.operator import Operator, connect
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.bus.provisioning import Provision, Resolve
from reprise_contracts.profile.criteria import Criterion
from reprise_contracts.subscriber import Edit, Subscriber


async def profile(
    number: str,
    /,
    *,
    own: Flag = False,
    file: Annotated[Path | None, Parameter(name="--set")] = None,
    clear: Flag = False,
    target: Target = Target(),
    json: Json = False,
) -> None:
    """Print the filter criteria that one subscriber has in effect as Cx XML, or change its own.

    Parameters
    ----------
    own
        Print only its own criteria, without those of its shared sets.
    file
        Make the criteria in this Cx XML file its own, in place of those that it had.
    clear
        Remove its own criteria.
    """
    if own + bool(file) + clear > 1:
        raise UsageError("give only one of --own, --set and --clear")
    async with connect(target.access()) as operator:
        subscriber = (await operator.find(number)).subscriber
        if file or clear:
            await _change(operator, subscriber, file, json)
            return
        criteria = subscriber.criteria if own else await _in_effect(operator, subscriber)
        domain = (await operator.settings()).domain
    if json:
        print_json(criteria)
    else:
        from reprise_contracts.profile import cx_xml  # the other commands do without lxml

        sys.stdout.buffer.write(cx_xml.write(subscriber, domain, criteria))


async def _in_effect(operator: Operator, subscriber: Subscriber) -> tuple[Criterion, ...]:
    if (resolved := await operator.ask_hss(Resolve(subscriber))).fault:
        raise OperatorError(resolved.fault)
    _warn(resolved.warnings)
    return resolved.criteria


async def _change(
    operator: Operator, subscriber: Subscriber, file: Path | None, json: bool
) -> None:
    fields: dict[str, Any] = {"criteria": ()}
    if file:
        given = read_profile(file, (await operator.settings()).limits.xml_bytes)
        fields["criteria"] = given.criteria
        if given.shared_sets:  # beside the sets that it has, or it would lose MMTel unawares
            kept = [name for name in subscriber.ifc or (DEFAULT,) if name != NONE]
            fields["ifc"] = tuple(dict.fromkeys((*kept, *given.shared_sets)))
    change = Provision([Edit(to_builtins(fields))], name=subscriber.key, by=operator.author)
    done = await operator.ask_hss(change)
    if done.faults:
        raise OperatorError(f"{file or subscriber.key}: {done.faults[0].text}")
    subscriber = replace(subscriber, **fields)
    resolved = await operator.ask_hss(Resolve(subscriber))
    _warn([resolved.fault] if resolved.fault else resolved.warnings)
    count, sets = len(subscriber.criteria), subscriber.ifc or (DEFAULT,)
    if json:
        print_json({"changed": done.changed, "criteria": count, "ifc": sets})
    else:
        print(f"{subscriber.key}: own criteria: {count}; shared sets: {', '.join(sets)}")


def _warn(texts: list[str]) -> None:
    for text in texts:
        print(f"warning: {text}", file=sys.stderr)
