"""Share an NVIDIA card with other programs, which JAX's own figures know nothing of."""

import ctypes
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line calls this module before it has use for JAX
    import jax


def allocate_as_needed() -> None:
    """Keep JAX from reserving 75 % of the card. It has no effect once JAX has started."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def unclaimed_bytes(device: "jax.Device") -> int | None:
    """The card's memory that no process holds, by CUDA's driver. ``None`` if that cannot say."""
    if not device.device_kind.startswith(("NVIDIA", "Tesla", "Quadro")):
        return None
    driver, card, context = ctypes.CDLL("libcuda.so.1"), ctypes.c_int(), ctypes.c_void_p()
    free, total = ctypes.c_size_t(), ctypes.c_size_t()
    # Each call gives 0 on success. The primary context is the one that JAX uses.
    if driver.cuDeviceGet(ctypes.byref(card), device.local_hardware_id):
        return None
    if driver.cuDevicePrimaryCtxRetain(ctypes.byref(context), card):
        return None
    failed = driver.cuCtxPushCurrent_v2(context)
    if not failed:
        failed = driver.cuMemGetInfo_v2(ctypes.byref(free), ctypes.byref(total))
        driver.cuCtxPopCurrent_v2(ctypes.byref(context))
    driver.cuDevicePrimaryCtxRelease_v2(card)
    return None if failed else free.value
