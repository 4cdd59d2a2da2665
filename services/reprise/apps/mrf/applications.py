"""The MRF's applications, by the names in their claims."""

from reprise.apps.mrf.announcements import Announcements
from reprise.apps.mrf.application import Application
from reprise.apps.mrf.conference.focus import Focus
from reprise.apps.mrf.echo import Echo
from reprise.apps.mrf.voicemail.service import Voicemail

APPLICATIONS: dict[str, type[Application]] = {
    "announcements": Announcements,
    "echo": Echo,
    "conference": Focus,
    "voicemail": Voicemail,
}
