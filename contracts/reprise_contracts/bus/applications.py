"""What a built-in application server is told, beside the requests that visit it."""

from reprise_contracts.bus.question import Done, Question


class Registered(Question[Done], tag="application.registered.v1"):
    """In place of a third-party REGISTER: this user's registration has changed."""

    subject = "reprise.application.registered"
    answer = Done

    user: str
