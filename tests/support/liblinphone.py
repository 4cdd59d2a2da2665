"""A phone made of liblinphone, since linphonec has no real-time text. Run it as a program.

It calls its one argument with text, and types each JSON string that it reads, a key at a time.
It prints the call's states, and the code of each key that comes.
"""

import ctypes
import json
import os
import select
import sys
import time
from collections import deque
from ctypes import c_char_p, c_int, c_uint32, c_void_p
from pathlib import Path

LIBRARY = "liblinphone.so.10"
STREAMS_RUNNING = 8
_KEY_EVERY_S = 0.08
_CONFIG = (
    "[sip]\nsip_port=-1\nsip_tcp_port=0\nuse_ipv6=0\n[rtp]\naudio_rtp_port=-1\ntext_rtp_port=-1\n"
)


def main(uri):
    library = ctypes.CDLL(LIBRARY)

    def call(name, *arguments, gives=c_void_p):
        function = getattr(library, f"linphone_{name}")
        function.restype = gives
        result = function(*arguments)
        return c_void_p(result) if gives is c_void_p else result

    @ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_char_p)
    def on_state(core, which, state, words):
        print("state", state, flush=True)

    @ctypes.CFUNCTYPE(None, c_void_p, c_void_p)
    def on_key(core, room):
        print("key", call("chat_room_get_char", c_void_p(room), gives=c_uint32), flush=True)

    (Path.home() / ".local/share/linphone").mkdir(parents=True)
    (config := Path.home() / "linphonerc").write_text(_CONFIG)
    factory = call("factory_get")
    core = call("factory_create_core_3", factory, bytes(config), None, None)
    callbacks = call("factory_create_core_cbs", factory)
    call("core_cbs_set_call_state_changed", callbacks, on_state)
    call("core_cbs_set_is_composing_received", callbacks, on_key)
    call("core_add_callbacks", core, callbacks)
    call("core_start", core)
    call("core_set_use_files", core, 1)
    call("core_set_network_reachable", core, 1)
    wishes = call("core_create_call_params", core, None)
    call("call_params_enable_realtime_text", wishes, 1)
    ours = call("core_invite_with_params", core, uri.encode(), wishes)

    keys, message, pressed_at, unread = deque(), None, 0, b""
    while True:
        call("core_iterate", core)
        if select.select([0], [], [], 0.02)[0]:
            if not (data := os.read(0, 4096)):
                os._exit(0)
            *lines, unread = (unread + data).split(b"\n")
            keys += "".join(map(json.loads, lines))
        if keys and time.monotonic() > pressed_at + _KEY_EVERY_S:
            room, pressed_at = call("call_get_chat_room", ours), time.monotonic()
            message = message or call("chat_room_create_empty_message", room)
            call("chat_message_put_char", message, ord(keys.popleft()))


if __name__ == "__main__":
    main(sys.argv[1])
