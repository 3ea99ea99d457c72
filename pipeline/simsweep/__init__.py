"""Monte Carlo simulation studies: a spec in, tables with Monte Carlo errors out.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

import lazy_loader

from simsweep._moved_names import register_former_modules as _register_former_modules
from simsweep._version import __version__ as __version__

# __init__.pyi lists the names. Each is imported on first use, so that `simsweep --help` and a fit process
# start without Dask or xarray.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_register_former_modules()
