"""What an application of the MRF says of a URI that is its own."""

from msgspec import Struct


class Claim(Struct, frozen=True):
    application: str
    name: str  # the number or the user's part of the URI
    what: str  # for people, such as "the room 8000"
    meeting: str = ""  # all requests with the same one go to one worker
    public: bool = True  # callers from other networks may reach it
    forwardable: bool = True  # users may forward their calls to it
