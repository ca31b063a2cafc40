"""Start the devices, and keep compiled programs between runs, which only the command line does."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

from hsijax import progress

LIMIT = 10**9  # bytes of the cache
_UNREADABLE = "Error reading persistent compilation cache"


def start_devices() -> None:
    """What a command does before it computes, and after it has joined any other hosts."""
    from hsijax.parallel import devices, hosts

    devices.require_devices()
    hosts.require_joined()
    cache_compilations()
    progress.say(f"Running on {devices.described()}")


def cache_compilations() -> None:
    """Only the first process writes the cache.

    If the others cannot see it, it would find a program that they must compile, and on GPUs they
    would wait for its share of the autotuning.
    """
    import jax

    from hsijax.parallel.hosts import seen_by_all
    from hsijax.parallel.traces import keep_traces
    from hsijax.storage.cache import cache_folder

    own = cache_folder() / "compiled"
    folder = jax.config.values["jax_compilation_cache_dir"] or str(own)
    if "://" in folder or seen_by_all(Path(folder)):
        jax.config.update("jax_compilation_cache_dir", folder)
        with suppress(OSError):
            own.mkdir(parents=True, exist_ok=True)
        keep_traces(own)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # JAX would keep XLA's autotuning there too, where a failed write stops the compilation.
        if "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ:
            jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    else:
        jax.config.update("jax_enable_compilation_cache", False)
        progress.say(
            f"Note: compiled programs are not kept, as {folder} is not open to every process."
        )
    trim(own, LIMIT)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", _UNREADABLE)


def trim(folder: Path, limit: int) -> None:
    """Remove the files that were used longest ago, until the rest fit.

    JAX's own limit reads the whole folder at each write. With 2,000 entries, or 35 MB, that takes
    0.17 s for each of a run's 36 programs, where this takes 0.02 s once. Under that limit, too, a
    run that is killed while it writes can leave an entry that stops all later writes.
    """
    used = []
    with suppress(OSError):
        for path in folder.glob("*.program"):  # of earlier releases; nothing reads them
            path.unlink()
    with suppress(OSError):
        for entry in os.scandir(folder):
            with suppress(OSError):  # another run may be trimming too
                facts = entry.stat()
                used.append((max(facts.st_atime, facts.st_mtime), facts.st_size, entry.path))
    for _, size, name in sorted(used, reverse=True):
        if (limit := limit - size) < 0:
            with suppress(OSError):
                Path(name).unlink()


def drop_if_damaged(warning: str) -> bool:
    """JAX warns of an entry that it cannot read, and would never replace it. It names no key."""
    if not warning.startswith(_UNREADABLE):
        return False
    import jax

    if name := re.search(r"for '(\w+)'", warning):
        with suppress(OSError):
            folder = Path(jax.config.values["jax_compilation_cache_dir"])
            for path in folder.glob(f"{name[1]}-*-cache"):
                path.unlink(missing_ok=True)
    return True


def hasten_cpu_compiler() -> None:
    """Before JAX starts. These options take a quarter off compiling, and no single program can
    be given them. Other backends ignore them.
    """
    flags, option = os.environ.get("XLA_FLAGS", ""), "--xla_backend_extra_options"
    if option not in flags and flags.lstrip()[:2] in ("", "--"):  # or they name a file
        added = "xla_cpu_disable_loop_unrolling,xla_cpu_disable_tiled_emitter"
        os.environ["XLA_FLAGS"] = f"{flags} {option}={added}".strip()
