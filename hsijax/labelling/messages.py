"""What the page may send. Anything else is refused before it reaches the labels."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

Index = Annotated[int, Field(ge=0, lt=2**31)]
Size = Annotated[int, Field(gt=0, lt=2**31)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class Pixel(Message):
    scene: Index
    row: Index
    col: Index


class Area(Pixel):
    rows: Size
    cols: Size


class Look(Area):
    tab: str = Field("", max_length=40)  # each has its own view


class Picture(Area):
    step: Size  # of every so many pixels
    layer: str = Field(max_length=40)


class Waiting(Message):
    tab: str = Field("", max_length=40)
    seen: int = -1  # the serial number of the state that the tab has


class Edit(Message):
    tab: str = Field(max_length=40)  # each has its own undo
    key: str = Field("", max_length=40)  # so that one which is sent again is not done twice


class Paint(Edit):
    kind: Literal["paint"]
    scene: Index
    class_id: Index | None  # None erases
    points: list[tuple[Coordinate, Coordinate]] = Field(min_length=1, max_length=20_000)  # x, y
    radius: float = Field(0, ge=0, le=500)
    closed: bool = False


class Describe(Edit):
    kind: Literal["describe"]
    class_id: Index | None = None  # None adds a class
    name: str | None = Field(None, max_length=200)
    colour: str | None = Field(None, pattern="^#[0-9a-fA-F]{6}$")


class Delete(Edit):
    kind: Literal["delete"]
    class_id: Index


class Skip(Edit, Pixel):
    kind: Literal["skip"]


class Revert(Edit):
    kind: Literal["undo", "redo"]


AnyEdit = Paint | Describe | Delete | Skip | Revert
EDITS: TypeAdapter[AnyEdit] = TypeAdapter(Annotated[AnyEdit, Field(discriminator="kind")])
