"""What follows from a phone's answer to an attempt, from its report, or from its silence."""

from msgspec.structs import replace

from reprise_contracts.log.texts import Attempt, Deferred, Finished, Queue, Sent, TextsEvent
from reprise_contracts.sms import rp
from reprise_contracts.sms.errors import Cause
from reprise_contracts.time import Millis

DELIVERED, EXPIRED = "delivered", "expired"
REPEAT: Millis = 3000  # of an order to the edge

_MOST_REPEATS = 60  # which outlasts any transaction, even a call that rings
_REPORT_WAIT: Millis = 40_000
_LONGEST_PAUSE: Millis = 900_000
_NEVER_TAKEN = (400, 403, 405, 406, 413, 415, 488, 501, 603, 606)


def reference(serial: int) -> int:
    """The RP reference of the attempt with this serial."""
    return serial % 256


def repeat(attempt: Attempt, at: Millis) -> Sent | None:
    """For an attempt of which nothing has been heard. None: it has failed."""
    if attempt.taken or attempt.repeats >= _MOST_REPEATS:
        return None
    return Sent(replace(attempt, repeats=attempt.repeats + 1), at + REPEAT)


def retry(queue: Queue, why: str, first_pause: Millis, at: Millis) -> Deferred:
    pause = min(first_pause << min(queue.failures, 20), _LONGEST_PAUSE)
    return Deferred(why, min(at + pause, queue.next_expiry), failed=True)


def after_response(
    queue: Queue, serial: int, status: int, first_pause: Millis, at: Millis
) -> TextsEvent | None:
    if not (attempt := queue.attempt) or attempt.serial != serial or attempt.taken:
        return None
    if status < 300 and attempt.acknowledged_by_report:
        return Sent(replace(attempt, taken=True), at + _REPORT_WAIT)
    if status < 300:
        return Finished(attempt.texts, DELIVERED)
    if status in _NEVER_TAKEN:
        return Finished(attempt.texts, f"refused with {status}")
    return retry(queue, f"the phone gave {status}", first_pause, at)


def after_report(
    queue: Queue, report: rp.Ack | rp.Error, first_pause: Millis, at: Millis
) -> TextsEvent | None:
    if report.reference != reference(queue.serial):
        return None
    if not (attempt := queue.attempt):
        # We had given the attempt up, but the handset has the text after all.
        late = queue.failures and isinstance(report, rp.Ack)
        return Finished((queue.texts[0].id,), DELIVERED) if late else None
    if not attempt.acknowledged_by_report:
        return None
    if isinstance(report, rp.Ack):
        return Finished(attempt.texts, DELIVERED)
    if Cause.INCORRECT_MESSAGE <= report.cause <= Cause.INTERWORKING:  # it will never understand
        return Finished(attempt.texts, f"refused with cause {report.cause}")
    if report.cause == Cause.MEMORY_FULL:  # the phone says when it has room
        return retry(queue, "the phone's memory is full", _LONGEST_PAUSE, at)
    return retry(queue, f"the phone gave cause {report.cause}", first_pause, at)
