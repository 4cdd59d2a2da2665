"""Finding the calls whose end was never seen. It only asks, and so cuts no call short."""

from collections.abc import Callable
from functools import partial

from reprise.gateways.edge.records.ends import Ends
from reprise_contracts.records import OpenCall
from reprise_contracts.sip.message import Response
from reprise_contracts.time import Millis

_NO_SUCH_CALL = 481
_SILENT = (404, 408, 410, 430, 480, 503)  # from us or a proxy, for want of the end itself
_MOST_DOUBT = 12  # checks with one end silent
_ALL_SILENT = 6  # counts as so many


def check(ends: Ends, call: OpenCall, done: Callable[[list[int]], None]) -> None:
    """`done` gets the final status from each end that could be asked, and a denial at once."""
    probes, statuses = ends.probes(call), dict[int, int]()

    def on_response(index: int, response: Response) -> None:
        if response.is_final and index not in statuses:
            statuses[index] = response.status
            if len(statuses) == len(probes) or response.status == _NO_SUCH_CALL:
                done([*statuses.values()])

    for index, probe in enumerate(probes):
        ends.send(probe, partial(on_response, index))
    if not probes:
        done([])


def is_over(call: OpenCall, statuses: list[int], now: Millis) -> bool:
    """Any other answer, even an error, is from an end that is there and has not denied the call."""
    if _NO_SUCH_CALL in statuses:
        return True
    silent = [status in _SILENT for status in statuses]
    if statuses and not any(silent):
        call.seen_at, call.doubt = now, 0
    else:
        call.doubt += _ALL_SILENT if statuses and all(silent) else 1
    return call.doubt >= _MOST_DOUBT
