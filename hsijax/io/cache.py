"""Where hsijax keeps what it can make or fetch again."""

import os
from pathlib import Path

import platformdirs

from hsijax.places import refuse_address


def cache_folder() -> Path:
    folder = os.environ.get("HSIJAX_CACHE") or platformdirs.user_cache_dir("hsijax")
    refuse_address(folder, "HSIJAX_CACHE")
    return Path(folder)
