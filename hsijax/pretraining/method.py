"""What a call of ``pretrain`` trains, and how: its objectives, its settings and its optimiser."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from hsijax.errors import InputError
from hsijax.manifests import Json
from hsijax.nn.weights import OWN_NETWORK
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.objectives.checks import fingerprints, start_of
from hsijax.pretraining.objectives.export import check_export
from hsijax.pretraining.objectives.objective import Objective, objective_of
from hsijax.pretraining.programs import Optimizer, loop_for
from hsijax.pretraining.settings import NetworkSettings, Settings, settings_for
from hsijax.settings import check_keys
from hsijax.shapes import Network
from hsijax.training.gradients import LossFunction


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    settings: Settings
    objectives: list[Objective]
    optimizer: Optimizer = None

    @cached_property
    def needs(self) -> set[str]:
        """The facts of each patch that its loss or its network asks for."""
        return set().union(*(objective.needs for objective in self.objectives))

    def header(self) -> Json:
        return {"method": self.name, "settings": asdict(self.settings)}

    def code(self, channels: int) -> Json:
        """The fingerprints of what the user has written, which is tried on the way."""
        first, own = self.objectives[0], self.name == OWN_NETWORK
        if not (own or self.optimizer):
            return {}
        loop = loop_for(first.loss, self.settings, self.optimizer)
        found = fingerprints(first, loop, self.settings, channels)
        if own:
            check_export(first, self.settings, channels)
            found["start"] = start_of(first, self.settings, channels)
        return found


def method_of(
    given: str | Network, changes: dict[str, Any], loss: LossFunction | None, optimizer: Optimizer
) -> Method:
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise InputError("`optimizer` must be built first, as in optax.adamw(1e-3).")
    if optimizer and (unused := sorted(changes.keys() & {"learning_rate", "plateau"})):
        raise InputError(
            f"An `optimizer` is used as it is, so {' and '.join(unused)} would have no effect. "
            "Build that into the optimiser."
        )
    if isinstance(given, str):
        if loss is not None:
            raise InputError(f"{given} has its own loss. Give `loss` with a Flax module.")
        name, built_in = settings_for(given, changes)
        return Method(name, built_in, objectives_of(name, built_in), optimizer)
    check_keys(NetworkSettings, changes, "pretrain with a network")
    objective = objective_of(given, loss, half=changes.get("precision") == "bfloat16")
    spectral = "wavelengths" in objective.needs
    changes = {"input": "own_bands" if spectral else "mnf"} | changes
    settings = NetworkSettings(**changes)
    if spectral and settings.input == "mnf":
        raise InputError(
            "The loss or the network asks for wavelengths, and MNF components have none. Use "
            '`settings={"input": "own_bands"}`.'
        )
    return Method(OWN_NETWORK, settings, [objective], optimizer)
