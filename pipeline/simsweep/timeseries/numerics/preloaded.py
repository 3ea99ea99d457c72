"""Importing this does the slow part of Numba's start, so that processes forked afterwards need not."""

from numba.core.registry import cpu_target

cpu_target.target_context.refresh()
