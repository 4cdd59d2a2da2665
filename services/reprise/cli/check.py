"""`reprise check`: is this configuration fit to run?"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from reprise.cli.options import Json, print_json
from reprise.ops.config.review import review
from reprise.runtime.settings.changes import fingerprint


def check(
    *, config: Annotated[Path, Parameter(env_var="REPRISE_CONFIG")], json: Json = False
) -> int:
    """Read a configuration and all that it names, and report faults and likely mistakes.

    It starts nothing. The exit status is 1 if there is a fault; a warning does not count. Settings
    are compared with each other once each can be read, so mending one fault may show more.

    Parameters
    ----------
    config
        The configuration file.
    """
    found = review(config)
    name = fingerprint(found.settings) if found.settings else None
    if json:
        print_json({"config": name, "faults": found.faults, "warnings": found.warnings})
    else:
        for kind, lines in (("fault", found.faults), ("warning", found.warnings)):
            for line in lines:
                print(f"{kind}: {line}")
        print(
            f"{config} has no fault. It is configuration {name}."
            if name
            else f"{config} cannot be used."
        )
    return int(bool(found.faults))
