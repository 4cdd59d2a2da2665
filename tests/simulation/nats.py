"""A model of a NATS server, and of a process's wire to it. It runs on any event loop."""

import asyncio
import itertools
from contextvars import copy_context

from tests.simulation.jetstream import JetStream, matches
from tests.simulation.loop import Link

from reprise.runtime.base.tasks import Tasks
from reprise.runtime.bus.broker import ACK_WAIT_S
from reprise.runtime.bus.wire import Message
from reprise_contracts.bus import subjects

NO_RESPONDERS = b"NATS/1.0 503\r\n\r\n"


class Server:
    """Make it in the context of its own node. `loss` is the share of events that it drops."""

    def __init__(self, chance):
        self.chance, self.context, self.loss = chance, copy_context(), 0.0
        self.jetstream = JetStream(self, ACK_WAIT_S)
        self.wires, self.taps, self.is_up = [], [], True
        self._subscriptions = {}  # by a subject, or by the first two tokens of a wildcard

    def latency_s(self):
        return self.chance.uniform(0.0001, 0.0006)

    def subscribe(self, wire, sid, pattern, queue):
        self._subscriptions.setdefault(_index(pattern), {})[wire, sid] = pattern, queue

    def unsubscribe(self, wire, sid, pattern):
        found = self._subscriptions.get(index := _index(pattern), {})
        if found.pop((wire, sid), None) and not found:
            del self._subscriptions[index]

    def drop(self, wire):
        for found in self._subscriptions.values():
            for key in [key for key in found if key[0] is wire]:
                del found[key]

    def receive(self, subject, data, reply, headers):
        for tap in self.taps:
            tap(subject, data)
        if self.jetstream.takes(subject):
            self.jetstream.receive(subject, data, reply, headers or {})
        elif not self.route(subject, data, reply) and reply:
            self.route(reply, b"", head=NO_RESPONDERS)

    def route(self, subject, data, reply="", head=b""):
        """Whether anybody has subscribed."""
        found = list(self._subscriptions.get(subject, {}).items())
        wild = self._subscriptions.get(tuple(subject.split(".", 2)[:2]), {})
        found += [each for each in wild.items() if matches(each[1][0], subject)]
        takers = [who for who, (_, queue) in found if not queue]
        if workers := [who for who, (_, queue) in found if queue]:
            takers.append(self.chance.choice(workers))
        for wire, sid in takers:
            if not (self.loss and self.chance.random() < self.loss):
                wire.inbound.send(wire.receive, sid, Message(subject, data, reply, head))
        return bool(found)


def _index(pattern):
    return tuple(pattern.split(".")[:2]) if pattern[-1] in "*>" else pattern


class Wire:
    """As `reprise.runtime.bus.wire.Wire`. Make it in the context of its process."""

    most_bytes, jetstream, inbox_prefix = 8 << 20, "$JS.API", "_INBOX"

    def __init__(self, server):
        self._server, self._context = server, copy_context()
        self.inbound = Link(self._context, server.latency_s)
        self._outbound = Link(server.context, server.latency_s)
        self.is_connected, self._attached, self.on_reconnect = True, True, []
        self._handlers, self._subscriptions, self._serial = {}, {}, itertools.count(1)
        self._pongs, self._wakes = [], Tasks()
        server.wires.append(self)

    def publish(self, subject, data, reply="", headers=None):
        if not self.is_connected or len(data) > self.most_bytes:
            return False
        self._tell(self._server.receive, subject, data, reply, headers)
        return True

    def subscribe(self, subject, handle, queue=""):
        sid = b"%d" % next(self._serial)
        self._handlers[sid], self._subscriptions[sid] = handle, (subject, queue)
        self._tell(self._server.subscribe, self, sid, subject, queue)
        return sid

    def unsubscribe(self, sid, *, at_once=True):
        self._tell(self._server.unsubscribe, self, sid, self._subscriptions.pop(sid)[0])
        if at_once:
            del self._handlers[sid]

    async def flush(self):
        if self.is_connected:
            self._pongs.append(pong := asyncio.Event())
            self._tell(self.inbound.send, pong.set)
            await pong.wait()
            self._pongs.remove(pong)

    def consume(self, handler):
        """In place of FastStream's consumer of wake-ups."""

        async def handle(message):
            *_, deliveries = message.reply.split(".")
            lines = message.head.decode().split("\r\n")[1:]
            headers = dict(line.split(": ", 1) for line in lines if line)
            again_s = await handler(message.data, headers, int(deliveries))
            self.publish(message.reply, b"%f" % again_s)

        due = subjects.wake_due(handler.kind)
        self.subscribe(due, lambda message: self._wakes.spawn(handle(message)), handler.kind)

    def _tell(self, act, *args):
        if self._attached:
            self._outbound.send(act, *args)

    def receive(self, sid, message):
        if handle := self._handlers.get(sid):
            handle(message)

    # Faults

    def pause(self):
        """Nothing passes, and neither end knows."""
        self.inbound.pause()
        self._outbound.pause()

    def cut(self):
        """The server ends the connection. The process learns of that when it next runs."""
        if self._attached:
            self._attached = False
            self._outbound.clear()
            self._server.drop(self)
            asyncio.get_running_loop().call_soon(self._on_lost, context=self._context.copy())

    def mend(self):
        self.inbound.resume()
        self._outbound.resume()
        loop, pause_s = asyncio.get_running_loop(), self._server.chance.uniform(0.05, 0.3)
        loop.call_later(pause_s, self._reconnect, context=self._context.copy())

    def _on_lost(self):
        self.is_connected = False
        self.inbound.clear()
        for pong in self._pongs:
            pong.set()

    def _reconnect(self):
        if not self.is_connected and self._server.is_up:
            self.is_connected = self._attached = True
            for sid, (subject, queue) in self._subscriptions.items():
                self._tell(self._server.subscribe, self, sid, subject, queue)
            for notify in self.on_reconnect:
                notify()


async def run(assembly, wire):
    """What a `Host` does with a real server."""
    await assembly.open()
    assembly.runtime.bus.start()
    handlers = await assembly.start()
    await assembly.prepare()
    for handler in handlers:
        wire.consume(handler)
    await wire.flush()
