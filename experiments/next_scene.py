"""`auto` in other light, on other ground and on other plots: python -m experiments.next_scene

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import hsijax
from experiments import scenes, tables
from experiments.peers import Peers, usable_cube
from experiments.results import Row
from hsijax import Labels, Model, Scene
from hsijax.pipeline.shared_labels import SharedLabels
from hsijax.splits import per_class

ALIGNS = "auto", "none", "bands"


def accuracy(model: Model, cubes: Sequence[Scene], tests: Sequence[Labels], align: str) -> float:
    hits = [
        hsijax.predict(model, cube, align=align).classes[test.rows, test.cols] == test.ids
        for cube, test in zip(cubes, tests, strict=True)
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
        bands, level = np.linspace(-1, 1, cube.shape[-1]), np.nanmean(cube)
        lit = cube * 1.15 * (1 + 0.05 * np.sin(2 * bands)) + 0.03 * level * np.exp(-1 - bands)
        ramp = cube * np.linspace(1, 1.1, scene.cols)[:, None]
        plain, flipped, lit, ramp = map(Scene.from_array, (cube, cube[::-1], lit[::-1], ramp))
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
    tiles = sorted((data / "labelled/enmap_potsdam/images").glob("*.tif"))
    cubes = [hsijax.read_scene(tile) for tile in tiles]
    truths = [_valid(hsijax.read_labels(tiles[0].parents[1] / "labels", c), c) for c in cubes]
    for seed in seeds(options):
        (own, others), (taught, tests) = _halves(cubes, seed), _halves(truths, seed)
        model = hsijax.fit(own, _ten_a_class(taught, seed), seed=seed, estimate=False)
        yield from aligned("Potsdam, the other tiles", seed, model, others, tests)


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
        for name, oa in peers.scores(next(parts), next(parts), seed):
            yield {"case": case, "method": name, "seed": seed, "oa": oa}


def neon_plots(folder: Path) -> tuple[list[Scene], list[Labels]]:
    """Those that hold a crown."""
    crowns = scenes.neon_crowns(folder)
    cubes = [hsijax.read_scene(plot) for plot in sorted((folder / "plots").glob("*.tif"))]
    read = SharedLabels(crowns)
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
    tables.run_parts(tables.parser(__doc__), "next", {"light": light, "real": real, "plots": plots})
