"""Data-driven stochastic predictive control. The names in `__all__` are the public interface."""

import lazy_loader

__version__ = "0.3.0"

# The names are listed in __init__.pyi, where editors see them. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
