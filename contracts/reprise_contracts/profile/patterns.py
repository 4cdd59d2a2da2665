"""The regular expressions of a profile. RE2 runs them, in time that is linear in the text."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

Sieve: TypeAlias = Callable[[Iterable[bytes]], Iterator[bytes]]  # gives the texts that match

_LONGEST = 1000  # characters
_MOST_STEPS = 1000  # in the compiled program: the most that one byte of text can cost
_MOST_WORK = 8_000_000  # steps times bytes, for one pattern on one request
_MOST_MEMORY = 256 * 1024  # for each pattern
_CACHED = 512


class PatternError(ValueError):
    """The text says why the pattern is refused."""


def program(pattern: str, *, any_case: bool = False, captures: bool = False) -> Any:
    """RE2's own object, for bytes. Raises PatternError."""
    import re2  # type: ignore[import-untyped]  # most networks have no pattern at all

    if len(pattern) > _LONGEST:
        raise PatternError(f"it is longer than {_LONGEST} characters")
    options = re2.Options()
    options.log_errors = False
    options.never_capture = not captures
    options.max_mem = _MOST_MEMORY
    options.case_sensitive = not any_case
    try:
        regexp = re2.compile(pattern.encode(errors="replace"), options)
    except re2.error as error:
        cause = error.args[0]
        raise PatternError(
            cause.decode(errors="replace") if isinstance(cause, bytes) else cause
        ) from None
    if regexp.programsize > _MOST_STEPS:
        raise PatternError("it is too complex; write smaller counts in { }")
    return regexp


@lru_cache(maxsize=_CACHED)
def compiled(pattern: str, *, whole: bool = False, any_case: bool = False) -> Sieve:
    """Unless `whole`, a match anywhere in the text is enough. Raises PatternError."""
    regexp = program(pattern, any_case=any_case)
    test = regexp.fullmatch if whole else regexp.search
    most_bytes = _MOST_WORK // regexp.programsize

    def sieve(texts: Iterable[bytes]) -> Iterator[bytes]:
        """The shortest first, until the work is used up."""
        left = most_bytes
        for text in sorted(set(texts), key=lambda text: (len(text), text)):
            if (left := left - len(text)) < 0:
                return
            if test(text):
                yield text

    return sieve


def header_name(pattern: str) -> Sieve:
    return compiled(pattern, whole=True, any_case=True)


def sdp_type(pattern: str) -> Sieve:
    return compiled(pattern, whole=True)
