import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hsijax.cli.common import options, terminal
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
    output: options.Output,
    steps: Annotated[
        int | None, valued("N", "The most for each stage. [default: 400; mica 300]")
    ] = None,
    checkpoint_every: Annotated[int, valued("N", "In steps.")] = 100,
    settings: Annotated[
        list[str] | None,
        valued("KEY=VALUE", "Such as width=64 or precision=bfloat16. Repeatable.", "--set"),
    ] = None,
    seed: options.Seed = 0,
    corpus_only: Annotated[
        bool, Option("--corpus-only", help="Write the patches, and leave training for later.")
    ] = False,
    overwrite: options.Overwrite = False,
    hosts: options.Hosts,
    inputs: CubeInputs,
) -> None:
    """Learn features from cubes without labels.

    The same command again resumes. The folder then serves as a stage's weights. Example:

    hsijax pretrain smcae flights/*.hdr -o mine
    """
    from hsijax import pretraining
    from hsijax.nn.weights import shipped_names

    terminal.cache_compilations()
    hosts.join()
    run: dict[str, Any] = {"steps": steps, "settings": settings or (), "seed": seed}
    run |= {"checkpoint_every": checkpoint_every, "corpus_only": corpus_only}
    pretraining.pretrain(method, cubes, output, overwrite=overwrite, read=inputs.noted_scene, **run)
    recipe, stage = _USES.get(method) or _USES[method.removesuffix("-paper")]
    folder = f"./{output}" if str(output) in shipped_names() else str(output)
    use = f"--recipe {recipe} --set views.learned.{stage}.weights={shlex.quote(folder)}"
    done = f"Corpus: {output / 'corpus'}" if corpus_only else f"Weights: {output}\nUse: {use}"
    print(terminal.printable(done))
