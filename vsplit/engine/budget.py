"""`--memory`, and how it is shared out."""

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
        """For each side of an operation that reads and writes at once."""
        return Budget(self.total // 2)

    @property
    def rows(self) -> int:
        """Bytes of rows to hold at once. Sorting them takes as much again, and the rest is for files in flight."""
        return self.total * 3 // 10

    @property
    def part(self) -> int:
        """Bytes of a part, before compression."""
        return min(_PART_BYTES, self.total // 14)

    @property
    def workers(self) -> int:
        """One more than there are cores, so that an upload leaves none idle."""
        return min(cores() + 1, self.total // (2 * self.part))

    @property
    def readers(self) -> int:
        """Fewer than `workers` on a small budget: each holds a whole part, decoded, that a larger one may have cut."""
        return min(self.workers, 1 + self.total // (1 << 29))
