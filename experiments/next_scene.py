"""`auto` in other light, on other ground and on other plots: python -m experiments.next_scene

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, compress
from pathlib import Path

import numpy as np

import hsijax
from experiments import scenes, tables
from experiments.peers import Peers, usable_cube
from experiments.results import Row
from hsijax import Labels, Model, Scene
from hsijax.scene.identity import classes_of, matched
from hsijax.scene.shared_labels import SharedLabels
from hsijax.splits import per_class

ALIGNS = "auto", "none", "bands"
_Trial = tuple[str, int, Model, list[Scene], list[Labels]]  # a title, a seed, and what to map


def accuracy(model: Model, cubes: Sequence[Scene], tests: Sequence[Labels], align: str) -> float:
    named = [matched(test, classes_of(model.labels)) for test in tests]  # a model has its own ids
    hits = [
        hsijax.predict(model, cube, align=align).classes[test.rows, test.cols] == test.ids
        for cube, test in zip(cubes, named, strict=True)
    ]
    return float(np.concatenate(hits).mean())


def aligned(
    case: str, seed: int, model: Model, cubes: Sequence[Scene], tests: Sequence[Labels]
) -> Iterator[Row]:
    for align in ALIGNS:
        oa = accuracy(model, cubes, tests, align)
        yield {"case": case, "method": f"`--align {align}`", "seed": seed, "oa": oa}


def seeds(options: argparse.Namespace) -> range:
    return range(scenes.FIRST_SEED, scenes.FIRST_SEED + options.trials)


def light(options: argparse.Namespace) -> Iterator[Row]:
    """The scenes are flipped, so that no training pixel acts on them."""
    for title, stem in scenes.at_hand(scenes.SUITE).items():
        scene, truth, groups = scenes.load(stem)
        cube = usable_cube(scene)
        ramp = cube * np.linspace(1, 1.1, scene.cols)[:, None]
        plain, flipped, ramp = map(Scene.from_array, (cube, cube[::-1], ramp))
        lit = _relit(flipped)
        for seed in seeds(options):
            train, _, test = scenes.points(truth, groups, seed)
            model, shaded = (hsijax.fit(s, train, seed=seed, estimate=False) for s in (plain, ramp))
            turned = [Labels.from_array(test.to_array()[::-1])]
            found = {
                "Fitted": accuracy(model, [plain], [test], "auto"),
                "Fitted with a ramp": accuracy(shaded, [ramp], [test], "auto"),
                "Flipped": accuracy(model, [flipped], turned, "auto"),
                "And relit": accuracy(model, [lit], turned, "auto"),
                "Not aligned": accuracy(model, [lit], turned, "none"),
            }
            yield from (
                {"case": k, "method": title, "seed": seed, "oa": v} for k, v in found.items()
            )


def real(options: argparse.Namespace) -> Iterator[Row]:
    if not (data := tables.data_folder()):
        return
    pairs = {"Slovenia": ("slovenia_a", "slovenia_b"), "Salami": ("salami_day01", "salami_day13")}
    for title, stems in pairs.items():
        first, second = map(scenes.load, stems)
        for seed in seeds(options):
            train = per_class(first.truth, 10, seed=seed).train
            model = hsijax.fit(first.scene, train, seed=seed, estimate=False)
            yield from aligned(
                f"{title}, a later date", seed, model, [second.scene], [second.truth]
            )
    cubes, truths = _potsdam_tiles(data)
    for seed in seeds(options):
        (own, others), (taught, tests) = _halves(cubes, seed), _halves(truths, seed)
        model = hsijax.fit(own, _ten_a_class(taught, seed), seed=seed, estimate=False)
        yield from aligned("Potsdam, the other tiles", seed, model, others, tests)


def parts(options: argparse.Namespace) -> Iterator[Row]:
    """Other cover in the same light, where any alignment is a mistake, and then in other light."""
    for title, seed, model, cubes, tests in chain(_potsdam_sides(options), _scene_halves(options)):
        for case, lit in (("Same light", cubes), ("Relit", [*map(_relit, cubes)])):
            own = [
                [accuracy(model, [cube], [test], align) for align in ("auto", "none")]
                for cube, test in zip(lit, tests, strict=True)
            ]
            auto, none = np.transpose(own)
            found = {f"{case}, `auto`": auto.mean(), f"{case}, `none`": none.mean()}
            found[f"{case}, the worst loss"] = (none - auto).max()
            yield from (
                {"case": k, "method": title, "seed": seed, "oa": v} for k, v in found.items()
            )


def _potsdam_sides(options: argparse.Namespace) -> Iterator[_Trial]:
    """The four southern tiles hold a lake, and the six northern ones none."""
    if not (data := tables.data_folder()):
        return
    cubes, truths = _potsdam_tiles(data)
    tops = np.array([grid.f for cube in cubes if (grid := cube.georeference.transform)])
    south = tops.max() - tops > 64 * 30
    for title, own in (("south to north", south), ("north to south", ~south)):
        taught = [truth.to_array() for truth in compress(truths, own)]
        others = [*compress(cubes, ~own)], [*compress(truths, ~own)]
        for seed in seeds(options):
            drawn = _drawn(Labels.from_array(np.vstack(taught)), seed).to_array()
            labels = np.split(drawn, len(taught))
            model = hsijax.fit([*compress(cubes, own)], labels, seed=seed, estimate=False)
            yield f"Potsdam, {title}", seed, model, *others


def _scene_halves(options: argparse.Namespace) -> Iterator[_Trial]:
    """One half trains, each in turn, and each quarter of the other half is mapped by itself."""
    for title, stem in scenes.at_hand(scenes.SUITE).items():
        if stem == "potsdam":
            continue
        scene, truth, _ = scenes.load(stem)
        side = min(scene.shape) // 4 * 4
        whole = usable_cube(scene)[:side, :side], truth.to_array()[:side, :side]
        for seed in seeds(options):
            (own, rest), (taught, tested) = (np.split(np.rot90(a, seed), 2) for a in whole)
            train = _drawn(Labels.from_array(taught), seed)
            if len(train.classes) < 2:
                continue
            model = hsijax.fit(own, train, seed=seed, estimate=False)
            tested = tested * np.isin(tested, model.classes)
            quarters = zip(np.hsplit(rest, 4), np.hsplit(tested, 4), strict=True)
            kept = [(c, t) for c, t in quarters if np.count_nonzero(t) >= 20]
            if kept:
                cubes = [Scene.from_array(cube) for cube, _ in kept]
                yield title, seed, model, cubes, [Labels.from_array(t) for _, t in kept]


def _drawn(truth: Labels, seed: int) -> Labels:
    """Patches, or 5, 10 or 20 points a class, by turns."""
    truth = truth.take(np.bincount(truth.ids)[truth.ids] >= 10)
    count = (5, 10, 20, 0, 0)[seed % 5]
    return (
        per_class(truth, count, seed=seed) if count else scenes.patches(truth, None, seed)
    ).train


def _relit(scene: Scene) -> Scene:
    cube = scene.read()
    bands, level = np.linspace(-1, 1, cube.shape[-1]), np.nanmean(cube)
    lit = cube * 1.15 * (1 + 0.05 * np.sin(2 * bands)) + 0.03 * level * np.exp(-1 - bands)
    return Scene.from_array(lit, wavelengths=scene.wavelengths, widths=scene.widths)


def _potsdam_tiles(data: Path) -> tuple[list[Scene], list[Labels]]:
    folder = data / "labelled/enmap_potsdam"
    cubes = [hsijax.read_scene(tile) for tile in sorted((folder / "images").glob("*.tif"))]
    return cubes, [_valid(hsijax.read_labels(folder / "labels", cube), cube) for cube in cubes]


def plots(options: argparse.Namespace) -> Iterator[Row]:
    """All crowns of half of the plots train."""
    if not (data := tables.data_folder()):
        return
    cubes, truths = neon_plots(data / "labelled/neon_osbs")
    peers, case = Peers([*map(usable_cube, cubes)]), "NEON, the other plots"
    for seed in seeds(options):
        (own, others), (taught, tests) = _halves(cubes, seed), _halves(truths, seed)
        model = hsijax.fit(own, taught, seed=seed, estimate=False)
        yield from aligned(case, seed, model, others, tests)
        parts = ([t.take(np.full(len(t), t in part)) for t in truths] for part in (taught, tests))
        for name, found in peers.scores(next(parts), next(parts), seed):
            yield {"case": case, "method": name, "seed": seed, "oa": found.oa}


def neon_plots(folder: Path) -> tuple[list[Scene], list[Labels]]:
    """Those that hold a crown."""
    crowns = scenes.neon_crowns(folder)
    cubes = [hsijax.read_scene(plot) for plot in sorted((folder / "plots").glob("*.tif"))]
    read = SharedLabels(crowns, hsijax.read_labels)
    truths = [read(cube, class_field="taxonID") for cube in cubes]
    return [c for c, t in zip(cubes, truths, strict=True) if t], [*filter(None, truths)]


def _halves(items: list, seed: int) -> list[list]:
    order = np.random.default_rng(seed).permutation(len(items))
    return [[items[k] for k in half] for half in np.array_split(order, 2)]


def _valid(labels: Labels, scene: Scene) -> Labels:
    return labels.take(np.isfinite(usable_cube(scene)[labels.rows, labels.cols, 0]))


def _ten_a_class(parts: list[Labels], seed: int) -> list[Labels]:
    """In all of them together."""
    grids = [part.to_array() for part in parts]
    drawn = per_class(Labels.from_array(np.vstack(grids)), 10, seed=seed).train
    return [*map(Labels.from_array, np.split(drawn.to_array(), len(parts)))]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    named = {"light": light, "real": real, "parts": parts, "plots": plots}
    tables.run_parts(tables.parser(__doc__), "next", named)
