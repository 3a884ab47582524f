"""Bayesian inference on compartmental epidemic models.

The public names are listed in __init__.pyi. Each is imported on first use, so that commands which need neither
PyMC nor Numba start quickly.
"""

import warnings

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `from bayes_epi import *` must not replace a user's own `model` or `series` with a module.
__all__ = [name for name in _names if name not in ("model", "series")]
# On Python 3.11, PyMC imports an ArviZ that announces its next version. This package works with both.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
