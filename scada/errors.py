"""Mistakes that a user can fix, and help with spelling."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """Shown as one message, with no traceback."""


class NotFound(UserError):
    """A name that this site or store does not have."""


class Refused(UserError):
    """A valid command that cannot be carried out now."""


class TooLarge(UserError):
    """A request past a stated limit."""


class Unavailable(UserError):
    """A part of the service that the request needs is down."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known ones, or else a few of them."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(name.lower()[:200], by_lower, 3):
        return f"did you mean {' or '.join(by_lower[match] for match in nearest)}?"
    names = list(by_lower.values())
    return f"choose from {', '.join(names[:12])}{'...' if len(names) > 12 else ''}" if names else "there are none"
