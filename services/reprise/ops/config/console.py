"""The rules of `[console]` and of `[backup]`, which the console carries out."""

import os
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path

from msgspec.structs import asdict, replace

from reprise.ops.config.tomlfile import Faults, MisfitError
from reprise.runtime.base.certificates import Certificates, Pair, UnusableFileError
from reprise.runtime.settings import Backup, Console, Settings, endpoint

_NO_CONSOLE = 'needs the console; add http = "127.0.0.1:8080" to [listen]'


def with_console_paths(settings: Settings, folder: Path, faults: Faults) -> Settings:
    tls, backup = settings.console, settings.backup
    with faults.noted():
        if tls.key and not tls.certificate:
            raise MisfitError(("console", "key"), 'is of no use without certificate = "FILE"')
        if tls.certificate and not settings.listen.http:
            raise MisfitError(("console", "certificate"), _NO_CONSOLE)
    with faults.noted():
        if backup.folder and not settings.listen.http:
            raise MisfitError(("backup", "folder"), _NO_CONSOLE)
        if not backup.folder.isprintable() or backup.folder.startswith("~"):
            cause = "must be a path in full, or one that starts from this file"
            raise MisfitError(("backup", "folder"), cause)

    def absolute(name: str) -> str:
        return name and str((folder / name).absolute())

    return replace(
        settings,
        console=Console(**{key: absolute(name) for key, name in asdict(tls).items()}),
        backup=replace(backup, folder=absolute(backup.folder)),
    )


def certificates_of(settings: Settings) -> Certificates | None:
    """Raises UnusableFileError."""
    tls = settings.console
    return Certificates(Pair(tls.certificate, tls.key), "console.") if tls.certificate else None


def check_console_files(settings: Settings, faults: Faults) -> None:
    with faults.noted():
        try:
            certificates_of(settings)
        except UnusableFileError as error:
            raise MisfitError(("console", error.key), error.cause) from None
    with faults.noted():
        folder = Path(settings.backup.folder)
        if not (nearest := next(filter(os.path.exists, (folder, *folder.parents)))).is_dir():
            raise MisfitError(("backup", "folder"), f"{nearest} is not a folder")


def doubts_of_console(settings: Settings) -> Iterator[str]:
    folder, address = settings.backup.folder, settings.listen.http
    if certificate := settings.console.certificate:
        from reprise.runtime.base import https  # cryptography's x509 is large

        yield from (f"the console's certificate {each}" for each in https.doubts(Path(certificate)))
    elif address and not ip_address(endpoint(address)[0]).is_loopback:
        yield (
            "listen.http is open to other machines, and has no TLS; set console.certificate, or "
            "put a TLS proxy before it"
        )
    if not folder and settings.backup != Backup():
        yield "[backup] has no folder, so no backup is taken"
    if folder and os.path.isdir(folder) and not os.access(folder, os.W_OK | os.X_OK):
        yield f"this user cannot write backups in {folder}; make sure that the network's user can"
