"""The last step of fitting: from the chosen fits to a model."""

from dataclasses import replace

import jax
import numpy as np

from hsijax.classifiers.kernel_ridge import KernelRidge
from hsijax.errors import DivergedError
from hsijax.parallel.threads import one_blas_thread
from hsijax.pipeline.fitting.estimate import estimate_of, scene_scores, temperature_of, withheld
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.reference_pixels import reference_pixels_of
from hsijax.pipeline.fitting.selection import Selection
from hsijax.pipeline.model import Model, witnesses
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.preparation.scene_cache import map_key
from hsijax.progress import timed
from hsijax.scene import Labels
from hsijax.settings import Table
from hsijax.splits import thin

_WORTH_PRUNING = 10**6  # pixels. On fewer, compiling for another set of views takes longer.


def bare_model(fitter: Fitter, selection: Selection) -> Model | DivergedError:
    """Gather the stages that were chosen, with their states."""
    best, prepared, fitted = selection.fits[0], fitter.tile.prepared, fitter.tile.fitted_views
    classifier, state, scenes = best.classifier, fitter.state(best), prepared.scenes
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state)):
        return DivergedError(
            f"Fitting {classifier.kind} on {scenes.name} diverged: its numbers are not finite. "
            "Standardise its views, or lower its learning rate with `settings`."
        )
    described, smoother_state = classifier.describe(state), fitter.smoother_state(best)
    best.smoother.describe(smoother_state)  # for its warnings: the report has no place for more
    if isinstance(classifier, KernelRidge) and scenes.pixels > _WORTH_PRUNING:
        classifier, state = classifier.pruned(state)
    read = {*classifier.inputs(fitter.tile.tile(best.views)), *best.smoother.guides}
    views = tuple(view for view in best.views if view[0] in read)
    labels = best.plan.trained(best.holdout, scenes.extents)
    extents = scenes.extents if scenes.places else ()
    return Model(
        recipe=selection.trial.recipe,
        seed=best.plan.seed,
        bands=prepared.bands,
        views=views,
        fitted_views=fitted.only(view for _, view in views),
        classifier=classifier,
        classifier_state=state,
        smoother=best.smoother,
        smoother_state=smoother_state,
        temperature=1.0,
        labels=labels,
        witness_spectra=prepared.spectra(witnesses(labels, extents)).image[:, 0],
        record={
            "choices": selection.choices,
            "features": fitted.describe(views),
            "classifier": described,
            "labels": {"given": len(best.plan.every or best.plan.labels), "trained": len(labels)},
            "made_up_ids": sorted(labels.made_up),
        },
        extents=extents,
    )


def finished_model(fitter: Fitter, selection: Selection) -> Model | DivergedError:
    """With what held-out labels tell: the temperature, the estimate and the limit of novelty."""
    trial, fits, _ = selection
    best, prepared, seconds = fits[0], fitter.tile.prepared, fitter.seconds
    if isinstance(model := bare_model(fitter, selection), DivergedError):
        return model
    with timed("calibration and estimate", seconds), one_blas_thread():
        temperature = temperature_of(fitter, best)
        reason = withheld(best.plan) if trial.estimate else None
        estimated = estimate_of(fitter, fits) if trial.estimate and not reason else None
    record = model.record | {"estimate": estimated, "withheld": reason, "seconds": seconds}
    record["mean_spectra"] = _mean_spectra(prepared, best.plan.labels)
    if prepared.scenes.places:
        record["scenes"] = _scene_records(fitter, fits, scored=bool(estimated))
    with timed("reference pixels", seconds), one_blas_thread():
        references, radiometry = reference_pixels_of(fitter, best, model), prepared.radiometry
    if prepared.whole and (found := fitter.map(best)) is not None:
        fitter.tile.cache.last_map = {map_key(model, found.shape[:2]): found}
    return replace(
        model, temperature=temperature, record=record, radiometry=radiometry, exemplars=references
    )


def _scene_records(fitter: Fitter, fits: list[Fit], *, scored: bool) -> list[Table]:
    """In the order in which the scenes were given."""
    scenes, labels = fitter.tile.prepared.scenes, fits[0].plan.every or fits[0].plan.labels
    counts = np.diff(labels.starts(scenes.extents)).tolist()
    scores = scene_scores(fitter, fits) if scored else [None] * len(scenes)
    records = [
        {"place": place, "labels": count, "estimate": own}
        for place, count, own in zip(scenes.places, counts, scores, strict=True)
    ]
    return [records[k] for k in np.argsort(scenes.places)]


def _mean_spectra(prepared: PreparedScenes, labels: Labels) -> list[list[float]]:
    labels = labels.take(thin(labels.ids, 10_000))
    spectra = prepared.spectra(labels).image[:, 0]
    means = (
        spectra[own].mean(axis=0) if own.any() else () for own in labels.holds(labels.classes).T
    )
    return [[float(f"{value:.5g}") for value in mean] for mean in means]
