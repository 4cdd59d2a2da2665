"""Doubles of PyHSS 2.0.0 and of Open5GS 2.8.0's HSS, with what each was seen to do on Cx.

Neither checks that the private and the public identity of a request belong together, and both
write a number with no plus.
"""

from dataclasses import replace

from tests.support.outside_hss import (
    LIR,
    MAR,
    UAR,
    ScriptedHss,
    Subscription,
    avp,
    experimental,
    success,
    value,
)


def user_of(uri):
    return (uri or "").split(":", 1)[-1].partition("@")[0]


class SimHss(ScriptedHss):
    def __init__(self, domain, port):
        super().__init__("hss", domain, port, [])

    def add(self, imsi, msisdn, k, opc):
        public = [f"sip:{msisdn}@{self.domain}", f"tel:{msisdn}"]
        self.subscriptions.append(Subscription(f"{imsi}@{self.domain}", public, k=k, opc=opc))

    def by_imsi(self, name):
        return next((u for u in self.subscriptions if user_of(u.impi) == user_of(name)), None)

    def by_msisdn(self, digits):
        return next((u for u in self.subscriptions if f"tel:{digits}" in u.public), None)

    def _by_private_identity(self, command, user, request):
        if command == UAR:
            server = [avp(602, user.server)] if user.server else []
            return experimental(2002 if server else 2001) + server
        return self._authenticate(user, request)


class PyHss(SimHss):
    """UAR and MAR go by the IMSI alone, and SAR and LIR by the public identity alone."""

    def _cx(self, command, request):
        if command in (UAR, MAR):
            impi = value(request, 1)
            user = self.by_imsi(impi) if "@" in impi else None
            return self._by_private_identity(command, user, request) if user else experimental(5001)
        name = user_of(value(request, 601)).lstrip("+")
        user = self.by_imsi(name) or self.by_msisdn(name)
        if command == LIR:  # a user who is switched off has a server too
            server = avp(602, user.server or f"sip:scscf.{self.domain}") if user else None
            return [*success(), server] if user else experimental(5001)
        if not user:
            return experimental(5005)
        user.server = value(request, 602) if value(request, 614) in (1, 2) else ""
        profile = replace(user, public=[*user.public, f"sip:{user.impi}"])  # not barred
        return [*success(), avp(1, user.impi), avp(606, profile.xml())]


class Open5gsHss(SimHss):
    """It ties a public identity to the first private one that names it, and then lists it."""

    def __init__(self, domain, port):
        super().__init__(domain, port)
        self.realm, self.tied = "localdomain", {}

    def _cx(self, command, request):
        if value(request, 283) != self.realm.encode():
            return [avp(268, 3002)]
        impu, impi = value(request, 601), value(request, 1)
        if command == UAR:
            if not (user := self.by_imsi(impi)):
                return experimental(5001)
            self.tied.setdefault(impu, user)
            return self._by_private_identity(UAR, user, request)
        user = self.tied.get(impu)
        if command == LIR:
            if user and user.server:
                return [*success(), avp(602, user.server)]
            return experimental(2004)
        if not user:
            return experimental(5002 if command == MAR else 5001)
        user.server = value(request, 602)
        if command == MAR:
            return self._authenticate(self.by_imsi(impi), request)
        if value(request, 614) not in (1, 2):
            return [*success(), avp(1, impi or user.impi)]
        for uri in user.public:
            self.tied.setdefault(uri, user)
        first, *rest = [uri for uri, owner in self.tied.items() if owner is user]
        profile = replace(user, impi=impi, barred=[first], public=rest)
        return [*success(), avp(1, impi), avp(606, profile.xml())]
