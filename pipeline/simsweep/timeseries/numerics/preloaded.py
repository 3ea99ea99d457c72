"""Importing this module does the slow part of Numba's start, so that processes forked afterwards need not."""

from simsweep.core.private_names import NUMBA_START

if (_context := NUMBA_START.find()) is not None:
    _context.refresh()
