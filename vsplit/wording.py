"""Phrases that the messages of several packages share."""

import shlex


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"


def forget_flag(location: str) -> str:
    """Return the flag that forgets a location's exposure, ready to paste into a shell."""
    return f"--forget-exposure {shlex.quote(location)}"
