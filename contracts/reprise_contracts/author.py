"""Who made a change, and by which way. It lies in the log's record, beside the events."""

from msgspec import Struct

CONSOLE, API = "console", "api"  # the name is the operator's
COMMAND = "command"  # the name is the Unix user's, as the command itself gives it
UT, FEATURE_CODE = "ut", "feature code"  # the name is the subscriber's
OUTSIDE_HSS = "outside hss"
UNKNOWN = "unknown"


class Author(Struct, frozen=True, omit_defaults=True):
    way: str  # one of the above; any other is shown as it is, so a later release may add some
    name: str = ""
    imported: bool = False  # the change was a row of a file

    @property
    def how(self) -> str:
        return f"{self.way} import" if self.imported else self.way
