"""The one error of the SIP codec."""


class MalformedError(ValueError):
    """The sender broke the grammar or a limit. The text never quotes the message."""

    def __init__(self, cause: str, status: int = 400) -> None:
        super().__init__(cause)
        self.status = status
