"""Divides `--memory` between the rows that are held and the parts that are read or written."""

import re
from dataclasses import dataclass

from vsplit.errors import UsageError
from vsplit_connectors.runtime.threads import cores

DEFAULT_MEMORY = "2GB"

_LEAST = 1_000_000
_PART_BYTES = 128 << 20


@dataclass(frozen=True)
class Budget:
    total: int

    @classmethod
    def parse(cls, memory: str | int) -> "Budget":
        match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *(?:([kmgt])(i?))?b?", str(memory).strip().lower())
        if match:
            size = int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))
        if not match or size < _LEAST:
            raise UsageError("--memory takes a size of at least 1MB, such as 500MB or 4GB.")
        return cls(size)

    def halved(self) -> "Budget":
        """Return the budget for each side of an operation that reads and writes at once."""
        return self.share(0.5)

    def share(self, fraction: float) -> "Budget":
        return Budget(int(self.total * fraction))

    @property
    def rows(self) -> int:
        """The bytes of rows to hold at once. Sorting needs as much again, and the rest is for parts in transit."""
        return self.total * 3 // 10

    @property
    def part(self) -> int:
        """The size of a part in bytes, before compression."""
        return min(_PART_BYTES, self.total // 14)

    @property
    def workers(self) -> int:
        """The number of threads. One more than the cores keeps every core busy while a thread waits for an upload."""
        return min(cores() + 1, self.total // (2 * self.part))

    @property
    def readers(self) -> int:
        """The number of reading threads. Each holds a decoded part, which a larger budget may have written."""
        return min(self.workers, 1 + self.total // (1 << 29))
