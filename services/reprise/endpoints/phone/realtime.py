"""The real-time text of one call, and what the user is told of it."""

from reprise.endpoints.phone.events import RealTime, Tell, Trouble, Typed, Typing
from reprise.media.ports import Ports
from reprise.media.text import TextStream
from reprise_contracts.media import t140


class RealTimeText:
    def __init__(self, host: str, tell: Tell) -> None:
        self._tell, self._lines = tell, t140.Lines()
        self.stream = TextStream(Ports(host), self._read, lambda text: tell(Trouble(text)))

    @property
    def is_on(self) -> bool:
        return self.stream.is_on

    def follow(self) -> None:
        was_on = self.is_on
        self.stream.follow()
        if self.is_on != was_on:
            self._read(t140.NEW_LINE)
            self._tell(RealTime("on" if self.is_on else "off"))

    def close(self) -> None:
        self.stream.close()
        self._read(t140.NEW_LINE)

    def _read(self, keys: str) -> None:
        before = self._lines.line
        for line in (finished := self._lines.press(keys)):
            self._tell(Typed(line))
        if self._lines.line != ("" if finished else before):
            self._tell(Typing(self._lines.line))
