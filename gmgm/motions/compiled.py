"""The one way in which the package compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """`numba.njit` without the GIL, cached on disk where some folder is writable and else compiled in each process."""

    def decorate(function: Kernel) -> Kernel:
        try:
            return cast(Kernel, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:  # numba found no place for its cache
            return cast(Kernel, numba.njit(nogil=True, **options)(function))

    return decorate
