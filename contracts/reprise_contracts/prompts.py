"""The name and the words of each prompt, and the prompts that say a number.

After a change here, `python -m tests.tools.record_prompts` makes the recordings.
"""

FAILURES = {
    "call-absent": "The person you called is not available.",
    "call-no-answer": "There is no answer.",
    "call-busy": "The number you called is busy.",
    "call-unknown": "The number you dialled is not known.",
    "call-incomplete": "The number you dialled is not complete.",
    "call-barred": "You are not allowed to call this number.",
    "call-not-accepted": "The person you called is not taking this call.",
    "call-anonymous": "This number takes no calls from withheld numbers.",
    "call-no-lines": "All lines are busy. Please try again later.",
    "call-failed": "Your call cannot be connected.",
}

# A confirmation is put together from these, to say what the phone is also sent in writing.
CODES = {
    "code-dnd": "Do not disturb",
    "code-forward-always": "Forwarding",
    "code-forward-busy": "Forwarding on busy",
    "code-forward-no-answer": "Forwarding on no answer",
    "code-forward-unreachable": "Forwarding when unreachable",
    "code-forward-conditional": "Conditional forwarding",
    "code-forward-all": "All forwarding",
    "code-bar-outgoing": "Barring of outgoing calls",
    "code-bar-international": "Barring of international calls",
    "code-bar-incoming": "Barring of incoming calls",
    "code-bar-anonymous": "Rejection of anonymous calls",
    "code-waiting": "Call waiting",
    "code-show-caller": "Showing the caller's number",
    "code-withhold": "Withholding your number",
    "code-on": "is on.",
    "code-off": "is off.",
    "code-to": "to",
    "code-service-on": "The service is on.",
    "code-service-off": "The service is off.",
    "code-failed": "The setting was not changed.",
}

_CONFERENCE = {
    "conference-pin": "Please enter the conference PIN, and then press the hash key.",
    "conference-wrong-pin": "That PIN is not right.",
    "conference-alone": "You are the only person in this conference.",
    "conference-called": "You are called to a conference. Press 1 to join.",
}

_VOICEMAIL = {
    "voicemail-greeting": (
        "The person you called is not available. Please leave a message after the tone."
    ),
    "voicemail-full": "The person you called is not available, and their mailbox is full.",
    "voicemail-unavailable": "Voicemail is not available now. Please try again later.",
    "voicemail-saved": "Your message has been saved.",
    "voicemail-not-saved": "Your message could not be saved.",
    "voicemail-too-long": "The time is up.",
    "voicemail-nothing-heard": "Nothing was recorded.",
    "voicemail-none": "You have no messages.",
    "voicemail-new": "New messages:",
    "voicemail-old": "Old messages:",
    "voicemail-from": "Message from",
    "voicemail-withheld": "Message from a withheld number.",
    "voicemail-message": "Message.",
    "voicemail-menu": "To repeat, press 1. To delete, press 7. For the next message, press 9.",
    "voicemail-deleted": "Deleted.",
    "voicemail-unreadable": "This message cannot be played.",
    "voicemail-end": "No more messages. Goodbye.",
}

_PSAP = {"psap-wait": "Please hold the line. A call taker will be with you."}

_NUMBERS = {f"number-{n}": str(n) for n in (*range(20), *range(20, 100, 10))} | {
    "number-hundred": "hundred",
    "number-thousand": "thousand",
    "key-plus": "plus",
    "key-star": "star",
    "key-hash": "hash",
}

SENTENCES = FAILURES | CODES | _CONFERENCE | _VOICEMAIL | _PSAP | _NUMBERS

_KEYS = {"+": "key-plus", "*": "key-star", "#": "key-hash"} | {
    digit: f"number-{digit}" for digit in "0123456789"
}


def digit_names(dialled: str) -> list[str]:
    """A telephone number, key by key. What no keypad has is left out."""
    return [_KEYS[key] for key in dialled if key in _KEYS]


def number_names(number: int) -> list[str]:
    """A count, in the order of English. From a million on, it is said digit by digit."""
    if not 0 <= number < 1_000_000:
        return digit_names(str(number))
    for unit, name in ((1000, "number-thousand"), (100, "number-hundred")):
        if number >= unit:
            many, rest = divmod(number, unit)
            return [*number_names(many), name, *(number_names(rest) if rest else ())]
    if number > 20 and number % 10:
        return [f"number-{number - number % 10}", f"number-{number % 10}"]
    return [f"number-{number}"]
