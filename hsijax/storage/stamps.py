"""Tell whether files have changed, without reading them."""

import glob
from pathlib import Path


def file_states(path: Path, stem: str) -> list[tuple[str, int, int]]:
    """The name, size and time of a folder's files; or of a file, and those named ``stem.*``."""
    named = path.parent.glob(glob.escape(stem) + ".*")
    files = {*path.rglob("*")} if path.is_dir() else {path, path.with_suffix(""), *named}
    return [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in sorted(files) if f.is_file()]
