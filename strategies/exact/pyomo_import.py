"""Loads Pyomo without `scipy.stats`, which would be a third of a short run.

Pyomo imports that at once if it finds SciPy loaded, as numba leaves it, and otherwise only when it needs it.
"""

import sys
from importlib import import_module

if "pyomo" not in sys.modules and "scipy.stats" not in sys.modules:
    _scipy = sys.modules.pop("scipy", None)
    try:
        import_module("pyomo")
    finally:
        if _scipy is not None:
            sys.modules["scipy"] = _scipy
