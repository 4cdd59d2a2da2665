"""Request and reply between services."""

from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

from reprise_contracts.time import Millis

A = TypeVar("A")


class Question(Struct, Generic[A], kw_only=True, omit_defaults=True):
    """It is repeated until it is answered, so asking twice must do no harm."""

    subject: ClassVar[str]
    answer: ClassVar[Any]  # the type A

    deadline: Millis = 0  # after this, nobody waits for the answer and nothing may be done
    traceparent: str = ""

    def told(self, answer: A) -> tuple[str, str] | None:
        """A code and a sentence for the trail, if this exchange belongs there. No secrets."""
        return None


class Done(Struct, tag="done.v1"):
    """The answer that has nothing to add."""


class Trouble(Struct, omit_defaults=True, tag="trouble.v1"):
    """In place of any answer: something that it depends on is away."""

    culprit: str
    cause: str
    lasting: bool = False  # asking again would give the same
    late: bool = False  # the question was past its deadline, by the answerer's clock


class Instance(Struct, frozen=True, tag="instance.v1"):
    """A running service, as it answers the roll call."""

    service: str
    name: str
    pid: int
    host: str
    counters: dict[str, int] = {}
    config: str = ""  # the fingerprint of the configuration that it works with
    refused: str = ""  # why it has not taken the last one that it was asked to
    keys: tuple[str, ...] = ()  # the fingerprints of its master keys; the first seals


RELOAD = b"reload"
"""As the body of a roll call, it has each process read its own configuration again."""
