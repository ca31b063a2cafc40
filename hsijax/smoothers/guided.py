"""What the smoothers that follow the edges of a view share."""

from dataclasses import dataclass

from hsijax.stage import Smoother


@dataclass(frozen=True, kw_only=True)
class Guided(Smoother):
    guide: str = ""  #: left empty, a recipe gives it the view named "guide", or else its first

    @property
    def guides(self) -> tuple[str, ...]:
        return (self.guide,)
