"""The one error of the SMS codec, and the causes that it can name."""

from enum import IntEnum


class Cause(IntEnum):
    """RP causes (TS 24.011 §8.2.5.4)."""

    UNASSIGNED_NUMBER = 1
    OPERATOR_BARRING = 8
    CALL_BARRED = 10
    TRANSFER_REJECTED = 21
    MEMORY_FULL = 22
    DESTINATION_OUT_OF_ORDER = 27
    UNIDENTIFIED_SUBSCRIBER = 28
    FACILITY_REJECTED = 29
    UNKNOWN_SUBSCRIBER = 30
    NETWORK_OUT_OF_ORDER = 38
    TEMPORARY_FAILURE = 41
    CONGESTION = 42
    RESOURCES_UNAVAILABLE = 47
    NOT_SUBSCRIBED = 50
    NOT_IMPLEMENTED = 69
    INVALID_REFERENCE = 81
    INCORRECT_MESSAGE = 95
    INVALID_INFORMATION = 96
    UNKNOWN_TYPE = 97
    WRONG_STATE = 98
    PROTOCOL_ERROR = 111
    INTERWORKING = 127


class SmsError(ValueError):
    """What an RP-ERROR needs: a cause, and the RP reference or 0. The text never quotes the SMS."""

    def __init__(self, cause: int, text: str, reference: int = 0) -> None:
        super().__init__(text)
        self.cause, self.text, self.reference = cause, text, reference
