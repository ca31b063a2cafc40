"""Where hsijax keeps what it can make or fetch again."""

import os
from pathlib import Path

from hsijax.places import refuse_address


def cache_folder() -> Path:
    if not (folder := os.environ.get("HSIJAX_CACHE")):
        import platformdirs

        folder = platformdirs.user_cache_dir("hsijax")
    refuse_address(folder, "HSIJAX_CACHE")
    return Path(folder)
