"""The echo test: callers hear themselves, and so know that sound goes both ways."""

from reprise.apps.mrf.application import Application
from reprise.apps.mrf.call import Call
from reprise.media.ticker import ticker

_RATE = 16000


class Echo(Application):
    async def on_call(self, call: Call) -> None:
        await call.answer()
        stop = ticker().every(lambda: call.session.write(call.session.read(_RATE), _RATE))
        try:
            while await call.digits(timeout_s=3600, end="") != "#":
                pass
        finally:
            stop()
