"""What must hold for SMPP accounts, and what is likely a mistake in them."""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address

from reprise.ops.config.tomlfile import Faults, MisfitError
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Settings, endpoint
from reprise.runtime.settings.secret_files import read_secret
from reprise_contracts.smpp.bodies import MOST_PASSWORD


def check_smpp(settings: Settings, faults: Faults) -> None:
    """The password files have been found by now, or named as missing."""
    owners = dict.fromkeys(settings.emergency.numbers, "an emergency number")
    owners |= dict.fromkeys(settings.group_numbered, "a [[group]]'s number")
    owners |= dict.fromkeys(settings.room_numbered, "a [[room]]'s number")
    for n, account in enumerate(settings.smpp):
        with faults.noted():
            if any(each.name == account.name for each in settings.smpp[:n]):
                raise MisfitError(("smpp", n, "name"), f"{account.name!r} is taken; choose another")
        with faults.noted():
            for number in account.numbers:
                if owner := owners.get(number):
                    raise MisfitError(("smpp", n, "numbers"), f"{number} is already {owner}")
                owners[number] = f"a number of {account.name}"
        with faults.noted(), suppress(OperatorError):
            password = read_secret(account.password_file)
            if len(password) > MOST_PASSWORD or not (password.isascii() and password.isprintable()):
                raise MisfitError(
                    ("smpp", n, "password_file"),
                    f"SMPP carries a password of at most {MOST_PASSWORD} ASCII characters",
                )


def doubts_of_smpp(settings: Settings) -> Iterator[str]:
    if not (address := settings.listen.smpp):
        if settings.smpp:
            yield "there are [[smpp]] accounts, but without listen.smpp none can bind"
        return
    if not settings.smpp:
        yield "listen.smpp is set, but with no [[smpp]] account nobody can bind"
    if not ip_address(endpoint(address)[0]).is_loopback:
        yield "listen.smpp is open to other machines, and has no TLS; put a TLS proxy before it"
