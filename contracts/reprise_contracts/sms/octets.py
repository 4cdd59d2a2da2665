"""Reading a PDU field by field, so that a short one names the field that it lacks."""

from reprise_contracts.sms.errors import Cause, SmsError


class Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int, field: str) -> bytes:
        if count > len(self.rest):
            raise SmsError(Cause.INVALID_INFORMATION, f"the SMS is cut short in its {field}")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def octet(self, field: str) -> int:
        return self.take(1, field)[0]

    def counted(self, field: str) -> bytes:
        """A length octet, and that many more."""
        return self.take(self.octet(field), field)


def counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data
