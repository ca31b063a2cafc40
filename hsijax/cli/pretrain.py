import json
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import hsijax
from hsijax.cli.common import options, terminal
from hsijax.cli.common.compilation import start_devices
from hsijax.cli.common.inputs import CubeInputs
from hsijax.cli.common.options import positional, valued

#: The recipe that takes each method's weights, and its stage that does.
_USES = {
    "mica": ("mica-svm", "mica"),
    **dict.fromkeys(("cae", "scae"), ("scae-svm", "scae")),
    **dict.fromkeys(("mcae", "smcae"), ("susa", "smcae")),
    **dict.fromkeys(("mcae-paper", "smcae-paper"), ("susa-paper", "smcae")),
}


def pretrain(
    *,
    method: Annotated[
        str,
        positional("METHOD", "cae, mcae, scae, smcae or mica. smcae-paper has the published size."),
    ],
    cubes: Annotated[list[Path], positional("CUBE...", "Images in any format.")],
    output: Annotated[
        str, valued("DIR", "The run's folder, which may be gs://BUCKET/FOLDER.", "--output", "-o")
    ],
    steps: Annotated[
        int | None, valued("N", "The most for each stage. [default: 400; mica 300]")
    ] = None,
    validation_cubes: Annotated[
        list[Path] | None,
        valued("CUBE", "Validate on this cube, and train on none of it. Repeatable."),
    ] = None,
    checkpoint_every: Annotated[int, valued("N", "In steps.")] = 100,
    checkpoint_minutes: Annotated[float, valued("M", "And after this long without one.")] = 10,
    settings: Annotated[
        list[str] | None,
        valued("KEY=VALUE", "Such as width=64 or precision=bfloat16. Repeatable.", "--set"),
    ] = None,
    seed: options.Seed = 0,
    corpus_only: Annotated[
        bool, Option("--corpus-only", help="Write the patches, and leave training for later.")
    ] = False,
    compile_for: Annotated[
        str | None,
        valued("SLICE", "Train nothing: say if it fits a TPU slice such as v5e-4, and how fast."),
    ] = None,
    overwrite: options.Overwrite = False,
    hosts: options.Hosts,
    inputs: CubeInputs,
) -> None:
    """Learn features from cubes without labels.

    The same command again resumes, also with more --steps. The folder then serves as a stage's
    weights. Example:

    hsijax pretrain smcae flights/*.hdr -o mine
    """
    import jax

    from hsijax.io.inputs.cube_files import distinct
    from hsijax.nn.weights import shipped_names

    if corpus_only or compile_for is not None:  # a pod's backend would wait for all its workers
        jax.config.update("jax_platforms", "cpu")
    hosts.join()
    start_devices()
    run: dict[str, Any] = {"steps": steps, "settings": settings or (), "seed": seed}
    run |= {"checkpoint_every": checkpoint_every, "checkpoint_minutes": checkpoint_minutes}
    run |= {"corpus_only": corpus_only, "compile_for": compile_for, "overwrite": overwrite}
    cubes = distinct(cubes, reader := inputs.reader())
    run["validation_cubes"] = distinct(validation_cubes, reader) if validation_cubes else ()
    made = hsijax.pretrain(method, cubes, output, read=reader.scene_of_any_sensor, **run)
    if compile_for is not None:
        from hsijax.pretraining.ahead_of_time import COMPILED

        _print_estimates(made / COMPILED)
        return
    recipe, stage = _USES.get(method) or _USES[method.removesuffix("-paper")]
    folder = f"./{made}" if str(made) in shipped_names() else str(made)
    use = f"--recipe {recipe} --set views.learned.{stage}.weights={shlex.quote(folder)}"
    terminal.show(f"Corpus: {made / 'corpus'}" if corpus_only else f"Weights: {made}\nUse: {use}")


def _print_estimates(path: Path) -> None:
    found = json.loads(path.read_bytes())
    print(
        f"A batch of {found['settings']['batch_size']} fits a {found['slice']}: "
        f"{found['bytes_a_device'] / 1e9:.3g} of {found['bytes_available'] / 1e9:.1f} GB on each "
        f"device. Steps in an epoch: {found['steps_an_epoch']:,}.\n"
        "These are the compiler's estimates, without loading, validation or start-up:"
    )
    columns = {
        "GB a device": ("bytes_a_device", 1e-9),
        "TFLOP a step": ("flops_a_step", 1e-12),
        "ms a step": ("seconds_a_step", 1e3),
        "s an epoch": ("seconds_an_epoch", 1),
        "% of peak": ("peak_share", 100),
    }
    rows = [
        [number, *(f"{stage[key] * unit:.3g}" for key, unit in columns.values())]
        for number, stage in enumerate(found["stages"], start=1)
    ]
    terminal.print_table([["Stage", *columns], *rows])
    terminal.show(f"Estimates: {path}")
