"""A real Kamailio as a carrier that demands registration and digest.

    async with Carrier(tool("kamailio"), folder) as carrier:
        async with ScratchNetwork(folder, {"peer": [carrier.peer], "listen": {"trunk": ...}}):
            await carrier.registered()

It challenges every request of the site's, within a dialog too, and takes calls only from a site
that is registered. Those go on to `carrier.outside`, a `UserAgent` that stands for all outside
numbers. What that agent sends to `carrier.uri_of(number)` goes to the site's registered Contact,
with the number in To alone. To put another program outside, such as baresip, give its `outside`
port on `OUTSIDE`, and have it send to `carrier.address`.
"""

import asyncio
import os
import signal
from contextlib import AsyncExitStack, suppress

from reprise.cli.scratch import until
from reprise.endpoints.agent import UserAgent
from reprise.runtime.ports import claim_port

HOST, OUTSIDE = "127.0.0.22", "127.0.0.23"
DOMAIN, USERNAME, PASSWORD = "carrier.example.net", "site", "open sesame"

_CONFIG = """#!KAMAILIO
log_stderror=yes
debug=1
children=1
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
use_dns_cache=no
listen=udp:{host}:{port}
{modules}
modparam("registrar", "min_expires", 1)
modparam("registrar", "max_expires", {expires_s})
modparam("auth", "nonce_count", 1)
modparam("auth", "qop", "auth")
modparam("tm", "auto_inv_100_reason", "Trying")

request_route {{
    if (!mf_process_maxfwd_header("10")) {{ sl_send_reply("483", "Too Many Hops"); exit; }}
    if (is_method("CANCEL")) {{ if (t_check_trans()) t_relay(); exit; }}
    if (is_method("ACK")) {{
        if (loose_route() || t_check_trans()) route(RELAY);
        exit;
    }}
    if (t_precheck_trans()) {{ t_check_trans(); exit; }}
    t_check_trans();
    if (is_method("OPTIONS") && $rU == $null) {{ sl_send_reply("200", "OK"); exit; }}

    if (is_method("REGISTER")) {{
        if (!pv_www_authenticate("{domain}", "{password}", "0") || $au != "{username}") {{
            www_challenge("{domain}", "1");
            exit;
        }}
        if (save("location")) xlog("L_WARN", "noted REGISTER $hdr(Expires)\\n");
        exit;
    }}
    if ($si != "{outside}") {{
        if (!pv_proxy_authenticate("{domain}", "{password}", "0") || $au != "{username}") {{
            proxy_challenge("{domain}", "1");
            exit;
        }}
        consume_credentials();
        xlog("L_WARN", "noted $rm $rU\\n");
    }}
    if (has_totag()) {{
        if (loose_route()) route(RELAY);
        sl_send_reply("404", "Not Here");
        exit;
    }}
    record_route();
    if ($si == "{outside}") {{
        $ru = "sip:{username}@{domain}";
        if (!lookup("location")) {{ sl_send_reply("480", "Site Not Registered"); exit; }}
    }} else {{
        if (!registered("location", "sip:{username}@{domain}")) {{
            sl_send_reply("403", "Register First");
            exit;
        }}
        $du = "sip:{outside}:{outside_port}";
    }}
    route(RELAY);
}}

route[RELAY] {{
    if (!t_relay()) sl_reply_error();
    exit;
}}
"""
_MODULES = "tm tmx sl rr pv maxfwd textops siputils xlog usrloc registrar auth"


class Carrier:
    """`noted` has the method and the Request-URI's user of each request that proved itself."""

    def __init__(self, program, folder, *, expires_s=600, outside=0):
        self._program, self._folder = program, folder
        self._expires_s, self._outside_port = expires_s, outside
        self._held, self._process = AsyncExitStack(), None
        self.noted, self.output = [], []

    async def __aenter__(self):
        self.address = HOST, self._held.enter_context(claim_port())
        if not self._outside_port:
            agent = UserAgent(
                f"sip:+442079460999@{DOMAIN}", host=OUTSIDE, proxy=self.address, udp_only=True
            )
            self.outside = await self._held.enter_async_context(agent)
            self._outside_port = self.outside.port
        self._folder.mkdir(parents=True, exist_ok=True)
        (self._folder / "carrier.secret").write_text(f"{PASSWORD}\n")
        try:
            await self.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        await self.stop()
        await self._held.aclose()

    @property
    def peer(self):
        """Its `[[peer]]` table."""
        return {
            "name": "carrier",
            "address": f"{HOST}:{self.address[1]}",
            "domains": [DOMAIN],
            "prefixes": ["+"],
            "username": USERNAME,
            "password_file": str(self._folder / "carrier.secret"),
            "register": True,
        }

    def uri_of(self, number):
        return f"sip:{number}@{DOMAIN};user=phone"

    async def registered(self, times=1):
        """Wait until so many REGISTERs have been accepted since it last started."""
        try:
            await until(lambda: sum(each[0] == "REGISTER" for each in self.noted) >= times, 30)
        except TimeoutError:
            raise AssertionError(f"no registration; Kamailio said {self.output}") from None

    async def start(self):
        """It knows no registration. Returns when it answers."""
        config = self._folder / "kamailio.cfg"
        config.write_text(
            _CONFIG.format(
                host=HOST,
                port=self.address[1],
                modules="\n".join(f'loadmodule "{each}.so"' for each in _MODULES.split()),
                expires_s=self._expires_s,
                domain=DOMAIN,
                username=USERNAME,
                password=PASSWORD,
                outside=OUTSIDE,
                outside_port=self._outside_port,
            )
        )
        self.noted.clear()
        self._process = await asyncio.create_subprocess_exec(
            *(self._program, "-DD", "-E", "-m", "16", "-f", config, "-Y", self._folder),
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        self._reading = asyncio.create_task(self._read(self._process.stderr))
        async with UserAgent("sip:test@test.invalid", proxy=self.address, udp_only=True) as agent:
            try:
                await (await agent.send("OPTIONS", f"sip:{DOMAIN}")).expect(200, 20)
            except Exception:
                raise AssertionError(f"Kamailio did not start: {self.output}") from None

    async def stop(self):
        if process := self._process:
            self._process = None
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # it has workers
            await process.wait()
            await self._reading

    async def _read(self, stream):
        async for line in stream:
            self.output.append(text := line.decode(errors="replace").rstrip())
            if noted := text.partition("<script>: noted ")[2]:
                self.noted.append(tuple(noted.split()))
