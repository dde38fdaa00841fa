"""Tunes the whole process. Only the command line does this, since a library must leave its host alone."""

import gc
import os
import re
import sys
from contextlib import suppress


def before_imports() -> None:
    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # vsplit does not use BLAS, whose threads would spin.
    # Arrow's allocator hands freed pages back and soon asks for them again. A longer wait would overrun --memory.
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "100")
    if "NPY_ENABLE_CPU_FEATURES" not in os.environ and _is_zen_4():
        # On this processor, numpy sorts five times slower with AVX-512 than with AVX2.
        os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")


def _is_zen_4() -> bool:
    """Zen 4 is the only member of AMD's family 25 that has AVX-512."""
    with suppress(OSError), open("/proc/cpuinfo", "rb") as file:
        return bool(re.search(rb"(?s)AuthenticAMD\s+cpu family\s+: 25\n.* avx512f ", file.read(4096)))
    return False


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def spare_pandas() -> None:
    """Hide pandas while pyarrow looks for it, which it does only once. Importing pandas would take half a second."""
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)
