"""Read a scene as a model needs it: in its bands, in its light, and with its labels if fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.bands.conversion import Conversion, conversion_to, same_bands
from hsijax.bands.fill import Sampled, sample_without_fill
from hsijax.bands.gaps import Gaps, find_gaps
from hsijax.bands.survey import Bands, complete
from hsijax.bands.units import check_correction, differ_in_size, is_far, quantiles
from hsijax.errors import InputError, warn
from hsijax.pipeline.mapping.alignment import Alignment, alignment_of
from hsijax.pipeline.model import Model, witnesses
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.radiometry import Spectra
from hsijax.scene import Labels, Scene, Window
from hsijax.scene.windows import extent_of

_HELD = 2**21  # values
_OTHER_UNITS = 20  # times as large or small as the fitted scene and each of its classes


class Matched(NamedTuple):
    scene: Scene
    convert: Conversion  # to the model's bands
    gaps: Gaps
    trained: Labels | None = None  # its training pixels, if the model was fitted on it
    alignment: Alignment | None = None  # otherwise


def match(model: Model, scene: Scene, align: str) -> Matched:
    bands, seed = model.bands, model.recipe.fitting.feature_seed
    if model.library and align == "bands":
        raise InputError("A library has no scene whose light could be matched. Leave out `align`.")
    scene = _without_unread(bands, _held(scene))
    sampled = sample_without_fill(scene, seed=seed)
    if bands.correction is None and not model.library and _was_unscaled(bands, sampled):
        warn(
            f"The model is from a version that did not apply the scale of files like {scene.name}, "
            "so its stored values are used. Fit the model again to use the scaled ones."
        )
        sampled = sample_without_fill(replace(scene, scale=None, offset=None), seed=seed)
    scene, sample = sampled.scene, sampled.sample
    sampled.warn()
    if model.library:  # it has no scene to know again, and no light or units to compare with
        convert = conversion_to(bands, scene, sample)
        (gaps := find_gaps(scene, sample, convert.picked)).warn()
        return Matched(scene, convert, gaps)
    convert, picked = Conversion(bands.kept), same_bands(bands, scene)
    trained, alignment = None, None
    if scene.bands == bands.total and picked is not None and np.array_equal(picked, bands.kept):
        trained = _trained_on(model, scene, convert)
    if trained is None:
        convert = conversion_to(bands, scene, sample)
        trained = _trained_on(model, scene, convert) if model.extents else None
    if trained is None:
        image, valid = convert(sample)
        pairs = _pairs(model, scene, convert) if align == "auto" else None
        alignment = alignment_of(model, pixels := image[valid], align, pairs)
        _check_values(model, scene, pixels, alignment)
    (gaps := find_gaps(scene, sample, convert.picked)).warn()
    return Matched(scene, convert, gaps, trained, alignment)


def own_scene(model: Model, prepared: PreparedScenes) -> Matched | None:
    """``match`` without another sample, if the model was fitted on the scene that is prepared."""
    if model.extents or model.labels.shape != prepared.scenes[0].shape:
        return None
    if not np.array_equal(prepared.spectra(_witnesses(model)).image[:, 0], model.witness_spectra):
        return None
    prepared.gaps.warn()
    return Matched(prepared.scenes[0], Conversion(model.bands.kept), prepared.gaps, model.labels)


def _held(scene: Scene) -> Scene:
    """A small plot is read once, and not again for its sample, its witnesses and its tile."""
    if scene.rows * scene.cols * scene.bands > _HELD:
        return scene
    stored = scene.reader(scene.window)
    return replace(scene, reader=lambda window: stored[window.slices])


def _without_unread(bands: Bands, scene: Scene) -> Scene:
    """The bands that the model left out must not hide fill that the others show."""
    picked = same_bands(bands, scene) if scene.bands == bands.total else None
    if picked is None or not np.array_equal(picked, bands.kept):
        return scene
    unread = np.setdiff1d(np.arange(scene.bands), picked).tolist()
    return replace(scene, bad_bands=tuple(sorted({*scene.bad_bands, *unread})))


def _was_unscaled(bands: Bands, sampled: Sampled) -> bool:
    """Whether the fitted values are those that this scene stores, and not those that they mean."""
    scene = sampled.scene
    if scene.scale is None or (picked := same_bands(bands, scene)) is None:
        return False
    pixels = sampled.sample.reshape(-1, scene.bands)[:, picked]
    pixels = pixels[complete(pixels)]
    offset = 0 if scene.offset is None else scene.offset[picked]
    return is_far(bands, pixels) and not is_far(bands, (pixels - offset) / scene.scale[picked])


def _trained_on(model: Model, scene: Scene, convert: Conversion) -> Labels | None:
    """The labels of the fitted scene whose witnesses this one holds."""
    extents = model.extents or (Window(0, 0, *model.labels.shape),)
    asked = _witnesses(model)
    owners = extent_of(extents, asked.rows)
    tops, _, *shape = np.array(extents)[owners].T
    if not (alike := (np.transpose(shape) == scene.shape).all(axis=1)).any():
        return None
    values = scene.read_pixels((asked.rows - tops)[alike], asked.cols[alike])
    found, wanted = model.bands.clip(*convert(values)), model.witness_spectra[alike]
    rounding = 0 if convert.matrix is None else 1e-5 * np.abs(wanted).max()
    differ = ~np.isclose(found, wanted, rtol=1e-5, atol=rounding).all(axis=1)
    same = np.setdiff1d(owners[alike], owners[alike][differ])
    return model.labels.within(extents[same[0]]) if len(same) else None


def _pairs(model: Model, scene: Scene, convert: Conversion) -> tuple[Spectra, Spectra] | None:
    """The witnesses of a model's only scene, and the same pixels of another scene of its size."""
    if ([extent.shape for extent in model.extents] or [model.labels.shape]) != [scene.shape]:
        return None
    asked = _witnesses(model)
    found, valid = convert(scene.read_pixels(asked.rows, asked.cols))
    return model.witness_spectra[valid], found[valid]


def _witnesses(model: Model) -> Labels:
    """Up to version 5, a list of one scene had as few as each of several."""
    asked = witnesses(model.labels, model.extents)
    return asked if len(asked) == len(model.witness_spectra) else witnesses(model.labels, most=8)


def _check_values(model: Model, scene: Scene, pixels: np.ndarray, alignment: Alignment) -> None:
    """A user who chooses how to align has settled what is only doubtful."""
    bands, chosen = model.bands, alignment.asked != "auto"
    far = is_far(bands, pixels)
    near = not (far or alignment.far)
    check_correction(bands, scene, pixels, alike=near or chosen, otherwise='give `align="none"`')
    if far:
        low, high = quantiles(pixels)[::2]
        apart = (
            f"The values of {scene.name} (about {low.mean():.3g} to {high.mean():.3g}) lie far "
            f"from those that the model was fitted on ({bands.low.mean():.3g} to "
            f"{bands.high.mean():.3g})."
        )
        known = [bands.high, *filter(None, model.record.get("mean_spectra", ()))]
        if not (chosen or alignment.applied) and differ_in_size(known, pixels, _OTHER_UNITS):
            raise InputError(
                f'{apart} Convert it to the model\'s units. Or give `align="bands"` if it has '
                'the same cover, or `align="none"` to map its values as they are.'
            )
        done = "They were aligned." if alignment.applied else "They are mapped as they are."
        warn(f"{apart} {done} Check that both have the same units, and check the map.")
    elif alignment.far:
        done = f" After aligning its light, it is {alignment.after:.1f}." * alignment.applied
        warn(
            f"{scene.name} is far from what the model was fitted on: its distance is "
            f"{alignment.before:.1f}, where 1 is alike.{done} It has other light or other "
            "materials. Check the map, or label some of it and fit on both."
        )
