"""Real-time text as people see it (ITU-T T.140): lines that grow and shrink as keys are pressed."""

import re
import unicodedata

ERASE = "\b"
NEW_LINE = "\N{LINE SEPARATOR}"
LOST = "\N{REPLACEMENT CHARACTER}"  # where text may be missing (T.140 Addendum 1)
KEEP_ALIVE = "\N{ZERO WIDTH NO-BREAK SPACE}"
LONGEST_LINE = 500  # characters. A longer one goes on in the next.

_LINE_ENDS = re.compile("\r\n|[\r\n\x85\N{PARAGRAPH SEPARATOR}]")
# Colours and the like, and the request to interrupt. They are short, so they can hide no words.
_SEQUENCE = re.compile(r"(?:\x1b\[|\x9b)[0-9;]{0,32}m|\x1ba")
_BEGUN = re.compile(r"(?:\x1b|(?:\x1b\[|\x9b)[0-9;]{0,32})\Z")


def plain(keys: str) -> str:
    """With ERASE and NEW_LINE as its only control characters."""
    keys = _LINE_ENDS.sub(NEW_LINE, keys).replace("\t", " ").replace(KEEP_ALIVE, "")
    return "".join(k for k in keys if k == ERASE or unicodedata.category(k) not in ("Cc", "Cs"))


def keys_between(old: str, new: str) -> str:
    """What to press to make one line into another."""
    shared = min(len(old), len(new))
    kept = next((at for at in range(shared) if old[at] != new[at]), shared)
    return ERASE * (len(old) - kept) + new[kept:]


class Controls:
    """Makes a stream `plain`, though a control sequence be cut between two packets."""

    def __init__(self) -> None:
        self._held, self._after_return = "", False

    def strip(self, text: str) -> str:
        if not text:
            return ""
        whole = self._held + (text.removeprefix("\n") if self._after_return else text)
        begun = _BEGUN.search(whole)
        self._held, self._after_return = begun[0] if begun else "", text.endswith("\r")
        return plain(_SEQUENCE.sub("", whole.removesuffix(self._held)))


class Lines:
    """What one side has written. `line` is the one that it has not finished."""

    def __init__(self, line: str = "") -> None:
        self.line = line
        self._before = ""  # with its NEW_LINE, if it had one

    def press(self, keys: str) -> list[str]:
        """Take `plain` keys, and give the lines that they finish, but for blank ones.

        Erasing at the start of a line opens the one before again, and goes no further back. It
        stops at a mark of loss, since it may be meant for what was lost.
        """
        finished = []
        for key in keys:
            if key == ERASE:
                if not self.line:
                    self.line, self._before = self._before, ""
                if not self.line.endswith(LOST):
                    self.line = self.line[:-1]
            elif key == NEW_LINE:
                finished.append(self.line)
                self.line, self._before = "", self.line + key
            elif not (key == LOST and self.line.endswith(LOST)):
                if len(self.line) >= LONGEST_LINE:
                    finished.append(self.line)
                    self.line, self._before = "", self.line
                self.line += key
        return [line for line in finished if line.strip()]

    def finish(self) -> list[str]:
        """End the line, though its writer has not."""
        line, self.line, self._before = self.line, "", self.line or self._before
        return [line] if line.strip() else []
