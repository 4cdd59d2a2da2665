"""A handset as TS 33.203 §7 and TS 24.229 §5.1 have it. Only MILENAGE is the product's.

Its own kernel policies let nothing in between two protected ports but ESP of the right
association. So the ports between which a message came tell which keys it came under.
"""

import hmac
import itertools
import secrets
import time
from base64 import b64decode
from dataclasses import dataclass, field
from hashlib import md5

from tests.ipsec.wire import REPEAT_S, Message, Port, compose, parameters, uri_in

from reprise_contracts.milenage import open_challenge

SIP_PORT = 5060
_spis = itertools.count(70_000)


@dataclass
class Sim:
    number: str
    imsi: str
    k: bytes = field(default_factory=lambda: secrets.token_bytes(16))
    opc: bytes = field(default_factory=lambda: secrets.token_bytes(16))
    keys: list = field(default_factory=list)  # every CK and IK that it has made


class Agreement:
    """What the handset offers and, once it is challenged, the four associations."""

    def __init__(self, phone, serial, port_c, spis=None):
        self.phone, self.serial, self.port_c = phone, serial, port_c
        self.spi_c, self.spi_s = spis or (next(_spis), next(_spis))
        self.client = ", ".join(
            f"ipsec-3gpp;prot=esp;mod=trans;spi-c={self.spi_c};spi-s={self.spi_s};"
            f"port-c={port_c};port-s={phone.port_s};alg={alg};ealg={ealg}"
            for alg, ealg in phone.offers
        )
        self.verify, self.lanes = "", {}

    def accept(self, challenge, keys):
        entries = challenge.values("security-server")
        self.verify = ", ".join(entries)
        by_preference = sorted(map(parameters, entries), key=lambda each: -float(each.get("q", 0)))
        chosen = next(
            each
            for each in by_preference
            if (each["alg"], each.get("ealg", "null")) in self.phone.offers
        )
        self.algorithms = alg, ealg = chosen["alg"], chosen.get("ealg", "null")
        self.far = far = {key: int(chosen[key]) for key in ("spi-c", "spi-s", "port-c", "port-s")}
        ours, theirs = (self.port_c, far["port-s"]), (self.phone.port_s, far["port-c"])
        self.lanes = {ours: "client", theirs: "server"}
        # Whether it leads from the phone or to it, its SPI, and the phone's port and the core's.
        self.associations = {
            "from client": ("from", far["spi-s"], *ours),
            "to client": ("to", self.spi_c, *ours),
            "to server": ("to", self.spi_s, *theirs),
            "from server": ("from", far["spi-c"], *theirs),
        }
        states = [
            f"xfrm state add {self._ends(way)} proto esp spi {spi} reqid {spi} mode transport "
            f"replay-window 32 {_transforms(alg, ealg, keys)}"
            for way, spi, *_ in self.associations.values()
        ]
        self.phone.air.ip(*states, *self.policies("update"))

    def _ends(self, way):
        ends = self.phone.address, self.phone.proxy
        return "src {} dst {}".format(*(ends if way == "from" else reversed(ends)))

    def policies(self, verb, *, under=None):
        """The commands for our ports. What is sent may be put `under` another's association."""
        for name, (way, spi, near, far) in self.associations.items():
            ports = f"{near} dport {far} dir out" if way == "from" else f"{far} dport {near} dir in"
            reqid = under.associations[name][1] if under and way == "from" else spi
            rule = "" if verb == "delete" else f"tmpl proto esp reqid {reqid} mode transport"
            for protocol in ("udp", "tcp"):
                yield f"xfrm policy {verb} {self._ends(way)} proto {protocol} sport {ports} {rule}"

    def forget(self):
        states = [
            f"xfrm state delete {self._ends(way)} proto esp spi {spi}"
            for way, spi, *_ in self.associations.values()
        ]
        self.phone.air.ip(*self.policies("delete"), *states)
        self.lanes = {}


def _transforms(alg, ealg, keys):
    if ealg == "aes-gcm":
        salt = hmac.digest(keys.ck + keys.ik, b"YAES_GCM_SALT" + (12).to_bytes(2), "sha256")[-4:]
        return f"aead rfc4106(gcm(aes)) 0x{(keys.ck + salt).hex()} 128"
    integrity = {
        "hmac-md5-96": f"hmac(md5) 0x{keys.ik.hex()}",
        "hmac-sha-1-96": f"hmac(sha1) 0x{keys.ik.hex()}00000000",
    }[alg]
    cipher = {"null": 'ecb(cipher_null) ""', "aes-cbc": f"cbc(aes) 0x{keys.ck.hex()}"}[ealg]
    return f"auth-trunc {integrity} 96 enc {cipher}"


@dataclass
class Dialog:
    call_id: str
    local: str
    remote: str
    target: str
    routes: list
    cseq: int = 1


class Handset:
    def __init__(self, air, sim, domain, address, proxy, transport, offers, ports=6300):
        self.air, self.sim, self.domain = air, sim, domain
        self.address, self.proxy, self.transport, self.offers = address, proxy, transport, offers
        self.port_s, self._port_clear = ports, ports - 1
        self.uri, self.heard = f"sip:{sim.number}@{domain}", []
        self.agreements, self._ports, self._serials = [], {}, itertools.count(1)
        self._switch_on()

    def _switch_on(self):
        self.current, self._routes, self._inbox, self._replies = None, [], [], {}
        self._call_id, self._cseq = secrets.token_hex(8), itertools.count(1)
        self._challenge, self._client_ports = None, itertools.count(self.port_s + 1)
        self.port(self.port_s, listens=True)

    def reboot(self):
        for port in self._ports.values():
            port.vanish()
        for agreement in self.agreements:
            agreement.forget()
        self.agreements, self._ports = [], {}
        self._switch_on()

    def port(self, number, **options):
        if number not in self._ports:
            self._ports[number] = Port(self.air, self.address, number, self._on_data, **options)
        return self._ports[number]

    def _at(self, port, host=None):
        host = host or self.address
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    # Transactions

    def _on_data(self, data, transport, port, far_port):
        lane = next(
            (
                f"{transport} {each.lanes[port, far_port]} {each.serial}"
                for each in self.agreements
                if (port, far_port) in each.lanes
            ),
            f"{transport} clear",
        )
        self.heard.append(message := Message(data, lane))
        message.ports = port, far_port
        if message.status:
            self.air.unanswered.pop(message.branch, None)
        elif (key := (message.branch, message.method)) in self._replies:
            self._replies[key]()
            return
        else:
            self._replies[key] = lambda: None
            if message.method in ("NOTIFY", "MESSAGE", "BYE"):
                self.reply(message, 200)
        self._inbox.append(message)

    def _take(self, what, wanted):
        try:
            found = self.air.until(lambda: next(filter(wanted, self._inbox), None), what)
        except TimeoutError as error:
            last = [f"{each.start} {each['warning']} by {each.lane}" for each in self.heard[-4:]]
            raise TimeoutError(f"{self.address} {error}, after {last}") from None
        self._inbox.remove(found)
        return found

    def expect(self, method, call_id):
        return self._take(
            method, lambda m: not m.status and (m.method, m["call-id"]) == (method, call_id)
        )

    def final(self, branch):
        return self._take(
            "a final response", lambda m: m.branch == branch and (m.status or 0) >= 200
        )

    def send(self, method, dialog, headers=(), body="", *, over=None, ports=None):
        """Send a request and give its branch: `over` an agreement, or between any two `ports`."""
        over = over or self.current
        usual = (over.port_c, over.far["port-s"]) if over else (self._port_clear, SIP_PORT)
        near, far = ports or usual
        branch = f"z9hG4bK{secrets.token_hex(8)}"
        sent_by = self._at(near if far == SIP_PORT else self.port_s)
        if over and method not in ("REGISTER", "ACK") and far != SIP_PORT:
            headers = [*headers, *self._sec_agree(), ("Security-Verify", over.verify)]
        data = compose(
            f"{method} {dialog.target} SIP/2.0",
            [
                ("Via", f"SIP/2.0/{self.transport.upper()} {sent_by};branch={branch};rport"),
                ("Max-Forwards", "70"),
                ("Route", ", ".join(dialog.routes)),
                ("From", dialog.local),
                ("To", dialog.remote),
                ("Call-ID", dialog.call_id),
                ("CSeq", f"{dialog.cseq} {method}"),
                *headers,
            ],
            body,
        )
        self.repeat = lambda: self.port(near).send(data, self.transport, self.proxy, far)
        self.repeat()
        if self.transport == "udp" and method != "ACK":
            self.air.unanswered[branch] = time.monotonic() + REPEAT_S, self.repeat
        return branch

    def reply(self, request, status, headers=(), body=""):
        tag = "" if "tag=" in request["to"] else f";tag={self.sim.imsi}"
        copied = [each for each in request.headers if each[0] in ("via", "record-route")]
        copied += [(name, request[name]) for name in ("from", "call-id", "cseq")]
        data = compose(
            f"SIP/2.0 {status} OK", [*copied, ("To", request["to"] + tag), *headers], body
        )
        transport, (near, far) = request.lane.split()[0], request.ports
        if transport == "udp":  # from our client port to the port in Via, whatever that is
            near = next((a.port_c for a in self.agreements if (near, far) in a.lanes), near)
            far = int(request["via"].split(";")[0].rpartition(":")[2])
        self._replies[request.branch, request.method] = send = lambda: self.port(near).send(
            data, transport, self.proxy, far
        )
        send()

    # Registration

    def _sec_agree(self):
        return [("Require", "sec-agree"), ("Proxy-Require", "sec-agree")]

    def _contact(self, port=None):
        instance = f"<urn:gsma:imei:00000000-{self.sim.imsi[-6:]}-0>"
        return "Contact", f'<sip:{self._at(port or self.port_s)}>;+sip.instance="{instance}"'

    def _authorization(self):
        user, uri = f"{self.sim.imsi}@{self.domain}", f"sip:{self.domain}"
        common = f'Digest username="{user}",realm="{self.domain}",uri="{uri}",algorithm=AKAv1-MD5'
        if not self._challenge:
            return f'{common},nonce="",response=""'
        nonce, res = self._challenge
        first = md5(f"{user}:{self.domain}:".encode() + res).hexdigest()
        second = md5(f"REGISTER:{uri}".encode()).hexdigest()
        answer = md5(f"{first}:{nonce}:00000001:c0ffee:auth:{second}".encode()).hexdigest()
        return f'{common},nonce="{nonce}",response="{answer}",qop=auth,nc=00000001,cnonce="c0ffee"'

    def offer(self, spis=None):
        return Agreement(self, next(self._serials), next(self._client_ports), spis)

    def send_register(self, client="", verify="", *, expires=600_000, over=None, ports=None):
        me = f"<sip:{self.sim.imsi}@{self.domain}>"
        dialog = Dialog(self._call_id, f"{me};tag=1", me, f"sip:{self.domain}", [])
        dialog.cseq = next(self._cseq)
        headers = [
            self._contact(None if over or self.current else self._port_clear),
            ("Expires", str(expires)),
            ("Supported", "path"),
            ("Authorization", self._authorization()),
            *(self._sec_agree() if client else ()),
            ("Security-Client", client),
            ("Security-Verify", verify),
        ]
        return self.send("REGISTER", dialog, headers, over=over, ports=ports)

    def ask(self, offer, **options):
        """The first REGISTER: in the clear, or under the present agreement."""
        verify = self.current.verify if self.current else ""
        return self.final(self.send_register(offer.client if offer else "", verify, **options))

    def take_up(self, offer, challenge):
        assert challenge.status == 401, f"{challenge.start} {challenge['warning']}"
        nonce = parameters(challenge["www-authenticate"])["nonce"]
        octets = b64decode(nonce)
        keys = open_challenge(self.sim.k, self.sim.opc, octets[:16], octets[16:32])
        self._challenge = nonce, keys.res
        self.sim.keys += [keys.ck, keys.ik]
        if offer:
            offer.accept(challenge, keys)
            self.agreements.insert(0, offer)  # the newest first: the core uses its ports again

    def answer(self, offer):
        """The second REGISTER, under the new agreement."""
        response = self.final(self.send_register(offer.client, offer.verify, over=offer))
        assert response.status == 200, f"{response.start} {response['warning']}"
        self.current, self._routes = offer, response.values("service-route")
        return response

    def register(self, spis=None):
        offer = self.offer(spis)
        self.take_up(offer, challenge := self.ask(offer))
        return challenge, self.answer(offer)

    # Requests of its user

    def dialog_with(self, uri, *, port=None):
        port = port or (self.current.far["port-s"] if self.current else SIP_PORT)
        routes = [f"<sip:{self._at(port, self.proxy)};lr>", *self._routes]
        local = f"<{self.uri}>;tag={secrets.token_hex(4)}"
        return Dialog(secrets.token_hex(8), local, f"<{uri}>", uri, routes)

    def subscribe(self):
        """To its own registration. Gives the response and the first NOTIFY."""
        self.subscription = dialog = self.dialog_with(self.uri)
        headers = [self._contact(), ("Event", "reg"), ("Expires", "600000")]
        response = self.final(self.send("SUBSCRIBE", dialog, headers))
        assert response.status == 200, f"{response.start} {response['warning']}"
        return response, self.expect("NOTIFY", dialog.call_id)

    def send_text(self, other, text="hello", **options):
        dialog = self.dialog_with(other.uri)
        branch = self.send(
            "MESSAGE", dialog, [("Content-Type", "application/octet-stream")], text, **options
        )
        return dialog.call_id, branch

    def text(self, other, text="hello"):
        """Gives the MESSAGE as it arrived, and the response."""
        call_id, branch = self.send_text(other, text)
        response = self.final(branch)
        assert response.status == 200, f"{response.start} {response['warning']}"
        return other.expect("MESSAGE", call_id), response

    def session(self):
        """The headers and the body of an offer or an answer."""
        where = f"IN IP{6 if ':' in self.address else 4} {self.address}"
        lines = ["v=0", f"o=- 1 1 {where}", "s=-", f"c={where}", "t=0 0", "m=audio 9 RTP/AVP 0", ""]
        contact = "Contact", f"<sip:{self._at(self.port_s)}>"
        return [contact, ("Content-Type", "application/sdp")], "\r\n".join(lines)

    def call(self, other):
        """Gives the dialog as each end has it, and the INVITE, 200 and ACK as they arrived."""
        ours = self.dialog_with(other.uri)
        branch = self.send("INVITE", ours, *self.session())
        try:
            invite = other.expect("INVITE", ours.call_id)
        except TimeoutError as error:
            raise TimeoutError(f"{error}; {self.heard[-1].data}") from None
        other.reply(invite, 200, *other.session())
        answer = self.final(branch)
        ours.remote, ours.target = answer["to"], uri_in(answer["contact"])
        ours.routes = answer.values("record-route")[::-1]
        self.send("ACK", ours)
        target, routes = uri_in(invite["contact"]), invite.values("record-route")
        theirs = Dialog(ours.call_id, answer["to"], invite["from"], target, routes)
        return ours, theirs, [invite, answer, other.expect("ACK", ours.call_id)]

    def hang_up(self, dialog, other):
        """Gives the BYE as it arrived, and the response."""
        dialog.cseq += 1
        response = self.final(self.send("BYE", dialog))
        assert response.status == 200, f"{response.start} {response['warning']}"
        return [other.expect("BYE", dialog.call_id), response]
