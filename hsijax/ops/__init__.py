"""Array kernels. Each is pure, and works under ``jit``, ``vmap``, ``grad`` and ``jvp``.

Images are ``(rows, cols, channels)``. Pixels that are not ``valid``, and points that are not
``present``, have no effect.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
