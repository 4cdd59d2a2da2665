"""One session's side of RTCP: what it reports, and what it learns from the far end's reports."""

from base64 import b64encode

from reprise.media.counters import Counters
from reprise.runtime.base.clock import now, steady
from reprise.runtime.base.machine import entropy
from reprise_contracts.media.reception import Reception
from reprise_contracts.media.rtcp import Report, Sent, ntp_time, short_time
from reprise_contracts.time import Millis

_INTERVAL_S = 5  # the least of RFC 3550 §6.2, which two parties' bandwidth never lengthens
_SECOND = 2**16  # in a short time


class Reporter:
    def __init__(self, ssrc: int, counters: Counters) -> None:
        self.octets = 0  # of payload sent
        self.has_reported = False
        self._ssrc, self._counters = ssrc, counters
        self._cname = b64encode(entropy().randbytes(12))  # RFC 7022: it names no user or host
        self._sent_by = 0, 0  # the last report but one, and the last
        self._theirs: tuple[int, int, Millis] | None = None  # SSRC, short time and arrival

    def interval_s(self) -> float:
        """§6.3.1: spread, so that the sessions of a room do not report together."""
        return _INTERVAL_S * entropy().uniform(0.5, 1.5) / (1 if self.has_reported else 2)

    def report(
        self, reception: Reception | None, timestamp: int, clock_rate: int, *, bye: bool = False
    ) -> Report:
        packets, sent, block = self._counters.sent, None, None
        if packets > self._sent_by[0]:
            sent = Sent(ntp_time(now()), timestamp, packets, self.octets)
        self._sent_by, self.has_reported = (self._sent_by[1], packets), True
        if reception:
            last = since = 0
            if self._theirs and self._theirs[0] == reception.ssrc:
                last, since = self._theirs[1], (steady() - self._theirs[2]) * _SECOND // 1000
            block = reception.block(clock_rate, last, since)
        return Report(self._ssrc, self._cname, sent, (block,) if block else (), bye)

    def learn(self, report: Report, clock_rate: int) -> None:
        counters = self._counters
        counters.reports += 1
        if report.sent:
            self._theirs = report.ssrc, short_time(report.sent.ntp_time), steady()
        for block in report.blocks:
            if block.ssrc != self._ssrc:
                continue
            counters.far_lost = max(0, block.lost)
            counters.far_jitter_ms = block.jitter * 1000 / clock_rate
            trip = short_time(ntp_time(now())) - block.last_report - block.since_report
            trip = (trip + 2**31) % 2**32 - 2**31
            if block.last_report and -_SECOND // 100 < trip < 60 * _SECOND:  # clocks are coarse
                counters.round_trip_ms = max(0, trip) * 1000 / _SECOND
