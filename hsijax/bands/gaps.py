"""Why some pixels of a scene get no class."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hsijax.bands.sample import amount, is_small
from hsijax.bands.survey import complete, runs
from hsijax.errors import warn
from hsijax.scene import Scene


class Gaps(NamedTuple):
    """From the scene's sample, which of a small scene is all of it."""

    valid: int = 0
    partial: int = 0  # pixels that lack only some of the bands in use
    bands: str = ""  # the numbers of those that lack most often
    remark: str = ""  # if they are more than a few

    def warn(self) -> None:
        if self.remark:
            warn(self.remark)

    def explain(self, scene: Scene, unmapped: int) -> list[str]:
        """A note on the pixels that a map of the whole scene left out."""
        total = scene.rows * scene.cols
        causes, left = {}, unmapped
        flagged = scene.count_flagged() if unmapped and scene.count_flagged else Counter()
        for cause, count in flagged.items():
            causes[f"are flagged as {cause}"] = min(count, left)
            left -= min(count, left)
        partial = min(round(self.partial * (total - unmapped) / max(self.valid, 1)), left)
        about = "about " * bool(partial and not is_small(scene))
        uncounted = scene.count_flagged and not is_small(scene)
        rest = "are nodata, fill or saturated" if uncounted else "are nodata or fill"
        causes[rest] = left - partial
        causes[f"lack only some bands, mostly {self.bands}"] = partial
        listed = "; ".join(f"{about}{count:,} {cause}" for cause, count in causes.items() if count)
        return [f"{unmapped:,} of its {total:,} pixels get no class: {listed}."] * bool(unmapped)


def find_gaps(scene: Scene, sample: np.ndarray, used: np.ndarray) -> Gaps:
    """The pixels that have data, but not in all the bands ``used``."""
    pixels = sample.reshape(-1, scene.bands)
    doubtful = pixels[~complete(pixels)]
    lacking = ~np.isfinite(doubtful[:, used])
    valid = len(pixels) - int(lacking.any(axis=1).sum())
    lacking = lacking[lacking.any(axis=1) & ~lacking.all(axis=1)]
    if not len(lacking):
        return Gaps(valid)
    counts = lacking.sum(axis=0)
    gaps = Gaps(valid, len(lacking), runs(used[2 * counts >= counts.max()] + 1))
    remark = (
        f"{scene.name}: {amount(scene, gaps.partial, sample)} have no data in only some bands "
        f"(mostly {gaps.bands}), and get no class. If the file's nodata is 0 and they are only "
        "dark, as water is, give `keep_flagged=True`. If another nodata value is true data "
        "there, give `nodata=np.nan`."
    )
    return gaps._replace(remark=remark) if gaps.partial > 0.001 * valid else gaps
