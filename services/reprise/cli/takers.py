"""`reprise takers`: who may sign in at a PSAP's desk."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, TypeAlias

from cyclopts import App, Parameter

from reprise.cli.options import Json, print_json
from reprise.cli.output import print_table
from reprise.cli.passwords import Choose, new_password
from reprise.endpoints.psap import store
from reprise.endpoints.psap.takers import SHARED, Taker, Takers, key_of
from reprise.runtime.base.errors import OperatorError

app = App(name="takers", help="Say who may sign in at a PSAP's desk, also while it runs.")

Data: TypeAlias = Annotated[Path, Parameter(help="The folder that `reprise psap --data` is given.")]


@app.command
def add(name: str, /, *, data: Data, choose: Choose = False, json: Json = False) -> None:
    """Give a call taker a login. The desk shows the name beside their incidents."""
    secret = new_password(choose=choose)
    takers = Takers(data)
    _hand_over(takers.add(name, secret), "Added {}.", "" if choose else secret, json)
    if not (data / store.FILE).exists():
        _say(f"No PSAP has used {data} yet. Start one with --desk and --data {data}.")
    elif key_of(name) != SHARED and SHARED in takers.current():
        _say(f"The shared password still signs in. To end that, remove the taker `{SHARED}`.")


@app.command(name="list")
def list_(*, data: Data, json: Json = False) -> None:
    """Show the logins. The one named `desk` is the shared password."""
    views = [_view(taker) for _, taker in sorted(_existing(data).current().items())]
    if json:
        print_json(views)
    elif views:
        rows = [(v["name"], v["password_set"], "shared" if v["shared"] else "own") for v in views]
        print_table(["name", "password set", "login"], rows)
    else:
        print("There are no takers. Add one with `reprise takers add NAME`.")


@app.command
def password(name: str, /, *, data: Data, choose: Choose = False, json: Json = False) -> None:
    """Give a call taker a new password, and sign them out everywhere."""
    (takers := _existing(data)).find(name)
    secret = new_password(choose=choose)
    done = "{} has a new password, and is signed out."
    _hand_over(takers.set_password(name, secret), done, "" if choose else secret, json)


@app.command
def remove(name: str, /, *, data: Data, json: Json = False) -> None:
    """Take a login away, and close its open pages. `desk` is the shared password."""
    takers = _existing(data)
    _hand_over(takers.remove(name), "{} is removed, and signed out.", "", json)
    if not takers.current():
        _say("Nobody can sign in now. Add a taker, or the next start makes a shared password.")
    elif key_of(name) == SHARED:
        _say("A start with REPRISE_DESK_PASSWORD set would bring the shared password back.")


def _existing(data: Path) -> Takers:
    if not data.is_dir():
        raise OperatorError(f"{data} is no folder; give --data as `reprise psap` is given it")
    return Takers(data)


def _view(taker: Taker) -> dict[str, object]:
    since = datetime.fromtimestamp(taker.since / 1000, UTC).isoformat(timespec="seconds")
    return {"name": taker.name, "password_set": since, "shared": key_of(taker.name) == SHARED}


def _hand_over(taker: Taker, done: str, made: str, json: bool) -> None:
    if json:
        print_json(_view(taker) | ({"password": made} if made else {}))
        return
    print(done.format(taker.name))
    if made:
        print(f"The password, shown only this once: {made}")


def _say(line: str) -> None:
    print(line, file=sys.stderr)
