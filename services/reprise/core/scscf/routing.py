"""Any other request at the S-CSCF: for its sender (TS 24.229 §5.4.3.2) or its target (§5.4.3.3)."""

from reprise.core.scscf.users import User
from reprise.runtime.decisions import Decision, Forward, Reply
from reprise.runtime.engine import Hop
from reprise_contracts.bus.envelope import Serving, Target
from reprise_contracts.identity import asserted, sip_uri
from reprise_contracts.log.backup import Binding
from reprise_contracts.sip.headers import parse_address


def sender(hop: Hop, serving: Serving, user: User) -> Binding | None:
    """The P-CSCF knows who once registered on a flow. Whether that still stands is known here."""
    on_flow = [binding for binding in user.bindings(hop.now) if serving.path in binding.path]
    device = hop.envelope.source.device
    return max(on_flow, key=lambda binding: binding.device == device, default=None)


def originate(hop: Hop, serving: Serving, user: User, domain: str) -> Decision:
    hop.request.set(
        "P-Asserted-Identity", asserted(serving.name, user.profile.public_names, domain)
    )
    hop.envelope.serving = None
    return Forward("icscf", "originated")


def terminate(hop: Hop, serving: Serving, user: User, domain: str) -> Decision:
    bindings = user.bindings(hop.now)
    if not bindings:
        return Reply(480, "callee_not_registered", f"{serving.name} is not registered")
    if hop.request.in_dialog:
        # Within a dialog, the phone's connection has gone. If it came back under another contact,
        # all the user's phones are tried, and the others answer 481.
        others = [each for each in bindings if serving.path not in each.path] or bindings
        bindings = [each for each in others if each.device == serving.device] or others
    else:
        hop.request.set("P-Called-Party-ID", f"<{sip_uri(serving.name, domain)}>")
    hop.envelope.targets = tuple(map(target_of, bindings))
    return Forward("pcscf", "terminated", f"{serving.name} has {len(bindings)} contact(s)")


def target_of(binding: Binding) -> Target:
    uri = parse_address(binding.contact).target.partition("?")[0]  # RFC 3261 §16.6 step 2
    return Target(uri, binding.path, binding.device)
