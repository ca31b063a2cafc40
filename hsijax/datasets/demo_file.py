"""The demo's scene as a file, for the command that the page's Finish shows."""

from pathlib import Path

from hsijax.errors import InputError
from hsijax.places import write_whole
from hsijax.scene import Scene
from hsijax.storage.cache import cache_folder


def cached_file(scene: Scene) -> Path:
    assert scene.wavelengths is not None
    header, centres = cache_folder() / "indian-pines.hdr", ", ".join(map(str, scene.wavelengths))
    keys = {"lines": scene.rows, "samples": scene.cols, "bands": scene.bands, "data type": 12}
    text = "".join(f"{key} = {value}\n" for key, value in keys.items())
    text += f"interleave = bip\nbyte order = 0\nwavelength units = nm\nwavelength = {{{centres}}}\n"
    try:
        header.parent.mkdir(parents=True, exist_ok=True)
        write_whole(header.with_suffix(".img"), scene.read().astype("<u2").tobytes())
        write_whole(header, f"ENVI\n{text}")
    except OSError as error:
        raise InputError(
            f"{header} cannot be written: {error.strerror}. Set HSIJAX_CACHE to another folder."
        ) from None
    return header
