"""Route tokens: what a later request needs, sealed into the user part of a URI of ours."""

from msgspec import Struct

from reprise_contracts.bus.envelope import Party
from reprise_contracts.sealing import Seal
from reprise_contracts.sip.flow import Flow


class Dialog(Struct, frozen=True, array_like=True, gc=False):
    """Each end of a dialog has its own, in Record-Route. Only `near` may use it."""

    near: Party
    far: Party


class Tokens:
    """A token is a letter for its kind, a dash, and the sealed value."""

    def __init__(self, master_key: bytes) -> None:
        self._flows = Seal(master_key, "path", Flow)
        self._dialogs = Seal(master_key, "dialog", Dialog)

    def path(self, flow: Flow) -> str:
        return f"p-{self._flows.seal(flow)}"

    def open_path(self, token: str) -> Flow | None:
        return self._flows.open(token.removeprefix("p-"))

    def dialog(self, near: Party, far: Party, call_id: str) -> str:
        return f"d-{self._dialogs.seal(Dialog(near, far), call_id)}"

    def open_dialog(self, token: str, call_id: str) -> Dialog | None:
        return self._dialogs.open(token.removeprefix("d-"), call_id)


def find_token(routes: list[str], kind: str) -> tuple[int, str] | None:
    """The position and the text of the first token of a kind among Route or Path values."""
    for position, route in enumerate(routes):
        if (user := route.partition(":")[2].partition("@")[0]).startswith(f"{kind}-"):
            return position, user
    return None


def route_uri(token: str, address: str, transport: str, params: str = "") -> str:
    over = "" if transport == "udp" else f";transport={transport}"
    return f"<sip:{token}@{address}{over};lr{params}>"
