"""The U-Net of AeroRIT, on patches."""

from hsijax.classifiers.patch_networks.base import PatchNetwork
from hsijax.nn import aerorit
from hsijax.settings import setting
from hsijax.stage import register


@register("aerorit_unet")
class AeroRITUNet(PatchNetwork):
    """A U-Net that pools between its levels, and gates the channels of its encoder."""

    patch: int = setting(8, at_least=1, at_most=127)  #: the side of a patch
    #: The channels of each level. Each halves the rows and columns.
    widths: tuple[int, ...] = setting((64, 128, 256), at_least=1, each="level", length=(1, 6))

    def network(self, classes: int) -> aerorit.AeroRITUNet:
        return aerorit.AeroRITUNet(self.widths, classes)
