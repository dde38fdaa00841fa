"""Tunes the whole process. Only the command line does this, since a library must leave its host alone."""

import atexit
import functools
import gc
import os
import re
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any


def before_imports() -> None:
    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    atexit.register(gc.freeze)  # Otherwise Python would search them all for garbage several times as it exits.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # The search for them reads every installed package.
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


class _PandasFinder:
    """Hides pandas at first. If other code, such as a plug-in, imports it later, this tells pyarrow."""

    hiding = True

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "pandas":
            return None
        if self.hiding:
            raise ModuleNotFoundError(name)
        others = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, others), None)
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_tell(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:  # The loader of a zip file serves other modules too.
                    sys.modules["pyarrow"].array([0]).to_pandas()  # pyarrow looks again when it cannot do without.

            spec.loader.exec_module = execute_and_tell
        return spec


@functools.cache
def spare_pandas() -> None:
    """Hide pandas while pyarrow first looks for it. Importing pandas would take half a second."""
    import pyarrow

    sys.meta_path.insert(0, finder := _PandasFinder())
    try:
        pyarrow.array([0])
    finally:
        finder.hiding = False
