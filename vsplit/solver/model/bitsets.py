"""Sets of small numbers, held as the bits of an integer."""

from collections.abc import Iterable


def bits(mask: int) -> list[int]:
    """Return the members in ascending order."""
    members = []
    while mask:
        top = mask.bit_length() - 1
        members.append(top)
        mask ^= 1 << top
    members.reverse()
    return members


def mask_of(members: Iterable[int]) -> int:
    mask = 0
    for member in members:
        mask |= 1 << member
    return mask


def union(masks: Iterable[int]) -> int:
    whole = 0
    for mask in masks:
        whole |= mask
    return whole


def transpose(sets: Iterable[Iterable[int]], width: int) -> list[int]:
    """Return, for each of `width` members, the positions of the sets that contain it."""
    holders = [0] * width
    for position, members in enumerate(sets):
        for member in members:
            holders[member] |= 1 << position
    return holders
