"""Find the value of a mask that is its background, and no class."""

import numpy as np

from hsijax.errors import InputError
from hsijax.scene.classes import is_colour
from hsijax.scene.labels import Labels

IGNORE_IDS = (99, 127, 254, 255, 999, 9999, 32767, 65535)
TAKEN_FOR_BACKGROUND = "for no label. For a class, give"  # in the note that says so
_WHITE = "#ffffff"
#: The lowest colours of viridis, plasma, magma and inferno, cividis, jet, turbo, parula and tab10.
_LOWEST = (
    "#440154", "#0c0786", "#0d0887", "#000003", "#000004", "#00224d", "#00224e", "#00007f",
    "#000080", "#00008f", "#30123b", "#3e26a8", "#352a87", "#1f77b4",
)  # fmt: skip


def background_ids(labels: Labels, zeros: int) -> list[int]:
    """The ids that surely mark no label, in a mask with ``zeros`` pixels of 0.

    That is 255 or its like, far above the other ids, where nothing is 0. A value that only may be
    the background is refused. One that has a name is a class.
    """
    counts, pixels, found = labels.counts, labels.shape[0] * labels.shape[1], []
    for k in sorted(counts, reverse=True):
        title, most = labels.names.get(k), 2 * counts[k] > pixels
        share = f"covers {100 * counts[k] / pixels:.3g} % of the pixels"
        if title and is_colour(title) and _may_be_canvas(labels, k, counts):
            raise InputError(
                f"In {labels.name}, the colour {title} {share}, and may be the background. If it "
                f"marks no label, give `unlabelled=['{title}']`. If it is a class, give "
                "`unlabelled=['#000000']`."
            )
        if title or k not in IGNORE_IDS:
            continue
        highest = max((other for other in counts if other != k and other not in found), default=0)
        if k >= 255 and k > 8 * highest and not zeros:
            found.append(k)
        elif highest and ((most and not zeros) or (k > 2 * highest + 1 and (most or k > 99))):
            zero = " (0 is then a class, or else add `unlabelled=[0]`)" * bool(zeros)
            raise InputError(
                f"In {labels.name}, {k} {share}, and is a customary mark for no label. If it is "
                f"one, give `unlabelled=[{k}]`{zero}. If it is a class, give `unlabelled=[0]`."
            )
    return found


def without_background(labels: Labels, zeros: int) -> Labels:
    if not (ids := background_ids(labels, zeros)):
        return labels
    note = f"Took {' and '.join(map(str, ids))} {TAKEN_FOR_BACKGROUND} `unlabelled=[0]`."
    return labels.without_classes(ids).noting(note)


def _may_be_canvas(labels: Labels, k: int, counts: dict[int, int]) -> bool:
    """Without black, a colour may stand for it: by custom, or as it surrounds all the others."""
    (rows, cols), title = labels.shape, labels.names[k]
    most = 2 * counts[k] > rows * cols
    if len(labels) < rows * cols:
        return most and len(counts) > 1 and title in (_WHITE, *_LOWEST)
    if title == _LOWEST[0] or (title in (_WHITE, *_LOWEST) and counts[k] == max(counts.values())):
        return True
    edge = np.isin(labels.rows, (0, rows - 1)) | np.isin(labels.cols, (0, cols - 1))
    return most and len(counts) > 1 and np.mean(labels.ids[edge] == k) > 0.9
