"""An event loop whose time passes only when nothing is left to do, and the nodes that run on it."""

import asyncio
import itertools
import random
from collections import deque
from contextvars import Context, copy_context
from functools import partial
from heapq import heappop, heappush

from reprise.runtime.base.machine import MACHINE, Machine

EPOCH_NS = 1_800_000_000 * 10**9
_TICK_S = 1e-6
_MOST_AT_ONE_INSTANT = 2_000_000


class Node(Machine):
    """One life of one process. Each task and timer that it starts is its own, and stops with it."""

    def __init__(self, loop, name, seed):
        super().__init__(self._time_ns, self._monotonic_ns, random.Random(f"{seed} {name}"))
        self.loop, self.name, self.offset_ns = loop, name, 0
        self.held = None  # while it is frozen or dead: the callbacks that have come due
        self.cut_off = False  # from every other node
        self.context = Context()
        self.context.run(MACHINE.set, self)

    def _time_ns(self):
        return EPOCH_NS + self.offset_ns + int(self.loop.now * 1e9)

    def _monotonic_ns(self):
        return 10**15 + int(self.loop.now * 1e9)

    def spawn(self, work):
        return self.loop.create_task(work, context=self.context.copy())

    def later(self, delay_s, callback, *args):
        return self.loop.call_later(delay_s, callback, *args, context=self.context.copy())

    def freeze(self):
        if self.held is None:
            self.held = []

    def thaw(self):
        held, self.held = self.held, None
        self.loop.ready.extend(held or ())


class _Handle:
    __slots__ = ("args", "callback", "context", "due")

    def __init__(self, due, callback, args, context):
        self.due, self.callback, self.args = due, callback, args
        self.context = copy_context() if context is None else context

    def cancel(self):
        self.callback = self.args = None

    def cancelled(self):
        return self.callback is None

    def when(self):
        return self.due


class VirtualLoop(asyncio.AbstractEventLoop):
    def __init__(self):
        self.now, self.ready, self.errors = 0.0, deque(), []
        self._timers, self._serial = [], itertools.count()
        self._tasks = {}  # kept until they end, so that nothing hangs on the garbage collector

    def time(self):
        return self.now

    def get_debug(self):
        return False

    def is_running(self):
        return True

    def is_closed(self):
        return False

    def call_soon(self, callback, *args, context=None):
        self.ready.append(handle := _Handle(self.now, callback, args, context))
        return handle

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.now + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        when = max(when, self.now + _TICK_S)  # or a wait for what rounding has left would never end
        handle = _Handle(when, callback, args, context)
        heappush(self._timers, (when, next(self._serial), handle))
        return handle

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, *, name=None, context=None, **_):
        task = asyncio.Task(coro, loop=self, name=name, context=context)
        self._tasks[task] = None
        task.add_done_callback(self._tasks.pop, context=context or copy_context())
        return task

    def call_exception_handler(self, context):
        self.errors.append(context)

    def run(self, task):
        """Until the task ends. Gives its result."""
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            while not task.done():
                self._turn()
        finally:
            asyncio._set_running_loop(outer)
        return task.result()

    def _turn(self):
        ready, timers = self.ready, self._timers
        if not ready:
            assert timers, "everything waits, and nothing is due"
            self.now = max(self.now, timers[0][0])
            while timers and timers[0][0] <= self.now:
                ready.append(heappop(timers)[2])
        for _ in range(_MOST_AT_ONE_INSTANT):
            if not ready:
                return
            if (handle := ready.popleft()).callback is None:
                continue
            if (held := handle.context[MACHINE].held) is not None:
                held.append(handle)
                continue
            try:
                handle.context.run(handle.callback, *handle.args)
            except Exception as error:
                self.errors.append({"message": "a callback failed", "exception": error})
        raise AssertionError(f"time stands still at {self.now:.3f}, in {handle.callback}")

    def end(self, nodes):
        """Cancel every task, so that none is left for the garbage collector to close."""
        for node in nodes:
            node.thaw()

        async def cancel_all():
            while others := [task for task in self._tasks if task is not asyncio.current_task()]:
                for task in others:
                    task.cancel()
                await asyncio.sleep(0.001)

        self.run(nodes[0].spawn(cancel_all()))
        self._timers.clear()


class Link:
    """One direction of a TCP connection: late, but in order. What is sent runs in `context`."""

    def __init__(self, context, latency_s):
        self._context, self._latency_s, self._queue = context, latency_s, deque()
        self._loop, self._paused, self._armed = asyncio.get_running_loop(), False, False

    def send(self, callback, *args):
        self._queue.append((self._loop.time() + self._latency_s(), partial(callback, *args)))
        self._arm()

    def pause(self):
        self._paused = True

    def resume(self):
        self._paused = False
        self._arm()

    def clear(self):
        self._queue.clear()

    def move_to(self, context):
        self._context, self._armed = context, False

    def _arm(self):
        if self._queue and not (self._armed or self._paused):
            self._armed = True
            self._loop.call_at(self._queue[0][0], self._deliver, context=self._context.copy())

    def _deliver(self):
        due_by = self._loop.time() + 1e-9
        try:
            while self._queue and not self._paused and self._queue[0][0] <= due_by:
                self._queue.popleft()[1]()
        finally:
            self._armed = False
            self._arm()
