"""Errors whose type says who must act. Any other exception is a bug of ours."""


class OperatorError(Exception):
    """The person at the keyboard can mend this; the message names the cause and the remedy."""


class NotFoundError(OperatorError):
    """What the operator has named does not exist."""


class UnavailableError(Exception):
    """A service or the log did not answer in time. Trying again later may work."""

    def __init__(self, culprit: str, cause: str = "did not answer in time") -> None:
        super().__init__(f"{culprit} {cause}")
        self.culprit, self.cause = culprit, cause


class LastingError(UnavailableError):
    """Trying again would give the same, until the operator has changed something."""


def will_pass(error: BaseException) -> bool:
    """Whether the same work may succeed if it is tried again."""
    return isinstance(error, UnavailableError) and not isinstance(error, LastingError)
