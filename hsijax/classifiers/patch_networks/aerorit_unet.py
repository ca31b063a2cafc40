"""The U-Net of AeroRIT, on patches."""

from dataclasses import dataclass
from typing import Any

from hsijax.classifiers.patch_networks.base import PatchNetwork
from hsijax.errors import InputError
from hsijax.nn import aerorit
from hsijax.settings import setting
from hsijax.stage import register


@register("aerorit_unet")
@dataclass(frozen=True, kw_only=True)
class AeroRITUNet(PatchNetwork):
    """A U-Net that pools between its levels, and gates the channels of its encoder."""

    patch: int = setting(8, at_least=1, at_most=127)
    widths: tuple[int, ...] = setting((64, 128, 256), at_least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= len(self.widths) <= 6:
            raise InputError(f"aerorit_unet.widths needs 1 to 6 numbers, not {len(self.widths)}.")

    def network(self, classes: int) -> Any:
        return aerorit.AeroRITUNet(self.widths, classes)
