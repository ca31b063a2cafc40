from pathlib import Path

from hsijax.cli.common import options
from hsijax.cli.common.mapping import Delivery, Method, fit_and_map

_CREDIT = "Data: Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C, CC BY 3.0."


def demo(
    *, output: options.Output = Path("hsijax-demo"), method: Method, delivery: Delivery
) -> None:
    """Classify Indian Pines from 15 labels a class.

    The map is scored on the other labels. Needs no network.
    """
    from hsijax.datasets import indian_pines
    from hsijax.splits import per_class

    scene, truth = indian_pines()
    train, _, test = per_class(truth, 15, seed=method.seed)
    fit_and_map(scene, [train], test, output, method, delivery, [_CREDIT])
