"""The user's table of classes, which names, colours and merges those of each file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from hsijax.errors import InputError, listing, warn
from hsijax.scene.classes import ListedClass, class_number, is_background, is_colour, name_key
from hsijax.scene.cubes import Colour, Scene
from hsijax.scene.identity import Class, classes_of, classes_of_map, placed_among, renumbered
from hsijax.scene.labels import Labels
from hsijax.scene.windows import Window


class Row(NamedTuple):
    label: str  #: what the labels call the class, if that is not its ``id``, ``name`` or ``colour``
    id: int | None
    name: str  #: rows of one name are one class of the map
    colour: Colour | None

    @property
    def number(self) -> int | None:
        """By which a file may know the class."""
        return self.id if (own := class_number(self.label)) is None else own

    @property
    def shade(self) -> Colour | None:
        """By which a file may know the class."""
        if not is_colour(self.label):
            return None if self.label else self.colour
        red, green, blue = bytes.fromhex(self.label[1:])
        return red, green, blue

    def __str__(self) -> str:
        if self.label or self.id is None:
            return f"'{self.label or self.name}'"
        return f"{self.id} ('{self.name}')" if self.name else str(self.id)


@dataclass(frozen=True)
class ClassTable:
    source: str = ""
    rows: Sequence[Row] = ()
    met: set[Row] = field(default_factory=set)  #: the rows that some file has had a class for

    def __post_init__(self) -> None:
        names: dict[object, str] = {}
        for row in (row for row in self.rows if row.name):
            for key in {name_key(row.label) or None, row.id} - {None}:
                if name_key(other := names.setdefault(key, row.name)) != name_key(row.name):
                    raise InputError(
                        f"{self.source} gives {key!r} two names, '{other}' and '{row.name}'. Keep "
                        "one. To merge classes, use two columns: 'label' for what the labels call "
                        "each, and 'name' for the name that they share."
                    )

    @property
    def listed(self) -> list[ListedClass]:
        """The names for ids and colours."""
        return [ListedClass(row.number, row.name, row.shade) for row in self.rows if row.name]

    def lists(self, name: str) -> bool:
        return any(name_key(row.label or row.name) == name_key(name) for row in self.rows)

    def name_for(self, answer: str) -> str:
        """Of the class that an id or a name stands for."""
        number, key = class_number(answer), name_key(answer)
        rows = [row for row in self.rows if number is not None and row.id == number]
        rows += [row for row in self.rows if key and name_key(row.label) == key]
        return next((row.name for row in rows if row.name), answer)

    def applied(self, labels: Labels) -> Labels:
        """With the table's names, ids and colours. Classes of one name become one."""
        given = classes_of(labels)
        if not (rows := self._rows_of(given)):
            return labels
        ids = {row.id: row for row in self.rows if row.id is not None}
        for own in (own for own in given if own.id not in rows and not own.name):
            if row := ids.get(own.number or -1):
                raise InputError(
                    f"{self.source} gives the id {row.id} to '{row.name}', but {labels.name} has a "
                    f"class {own.number} of its own. Add a row for that class, or use another id."
                )
        targets = {own.id: self._target(own, rows.get(own.id)) for own in given}
        keys = {k: own.name or own.id for k, own in targets.items()}
        merged = {keys[k]: own for k, own in reversed(targets.items())}  # the first stands for all
        fixed = {keys[k] for k, row in rows.items() if self._id_of(row) is not None}
        free = [key for key in dict.fromkeys(keys.values()) if key not in fixed]
        renamed = any(own.name != targets[own.id].name for own in given)
        if renamed and all(merged[key].made_up for key in free):
            free.sort(key=lambda key: name_key(merged[key].title))
            merged |= {key: merged[key]._replace(id=k) for k, key in enumerate(free, start=1)}
        placed = placed_among([merged[key] for key in free], [merged[key] for key in fixed])
        merged.update(zip(free, placed, strict=True))
        firsts = {merged[keys[k]].id: labels.colours.get(k) for k in reversed(keys)}
        labels = renumbered(labels, [merged[keys[own.id]] for own in given])
        own_colours = {merged[keys[k]].id: self._colour_of(row) for k, row in rows.items()}
        colours = {k: colour for k, colour in own_colours.items() if colour}
        if len({*colours.values()}) < len(colours):
            warn(f"{self.source} gives several classes one colour, so the map gets other colours.")
        kept = {k: own for k, own in firsts.items() if own and own not in colours.values()}
        return replace(labels, colours=kept | colours)

    def moves(self, given: Sequence[Class]) -> dict[int, int]:
        """A map's ids that change: to the lowest of their name, or to the table's number."""
        rows = self._rows_of(given)
        titles = {own.id: rows.get(own.id, _NO_ROW).name or own.title for own in given}
        first = {name_key(titles[k]): k for k in sorted(titles, reverse=True)}
        first |= {f"class {row.id}": row.id for row in self.rows if row.id is not None}
        return {k: to for k in rows if titles[k] and (to := first[name_key(titles[k])]) != k}

    def has_made(self, given: Sequence[Class]) -> bool:
        """Whether these are all the classes of a map that was fitted with this very table."""
        numbers = {own.number for own in given if not own.name}
        renumbering = [row for row in self.rows if row.name == f"class {row.id}"]
        left = {row.number for row in renumbering} - {row.id for row in renumbering}
        if not any(row.number != row.id for row in renumbering) or numbers & left:
            return False
        if not left:
            raise InputError(
                f"{self.source} only exchanges ids, so it is not clear whether {given[0].source} "
                "was made with it. Give its classes names, in a column 'name'."
            )
        return True

    def applied_to_map(self, class_map: Scene, ids: Sequence[int]) -> Scene:
        """With the table's names and merges. ``ids`` are all of the map's, if they are known."""
        numbers = [row.number for row in self.rows if row.number is not None]
        given = classes_of_map(class_map, ids or [*class_map.class_colours, *numbers])
        if ids and self.has_made(given):
            return class_map
        rows, moved = self._rows_of(given), self.moves(given)
        names = {k: name for k, name in class_map.class_names.items() if k not in moved}
        names |= {moved.get(k, k): row.name for k, row in rows.items() if row.name}

        def read(window: Window) -> np.ndarray:
            stored = class_map.reader(window)
            values = stored.astype(np.result_type(stored, np.int32))
            for old, new in moved.items():
                values[stored == old] = new
            return values

        named = replace(class_map, class_names=names)
        return replace(named, reader=read, class_colours={}) if moved else named

    def check_model(self, labels: Labels) -> None:
        """Refuse to merge the test labels of a model whose own classes stay apart."""
        given = classes_of(labels)
        if not self.has_made(given) and (moved := self.moves(given)):
            raise InputError(
                f"{self.source} would merge or renumber {listing(map(labels.name_of, moved))}, but "
                "a model's classes are fixed. Fit again with this table. Or map without it, and "
                "give it to `hsijax evaluate`."
            )

    def excuse(self, is_unlabelled: Callable[[Row], bool]) -> None:
        """A row for what marks no label meets no class, and is right all the same."""
        self.met.update(r for r in self.rows if is_background(r.name, r.id) or is_unlabelled(r))

    @property
    def unmet(self) -> list[Row]:
        """A row without a label may only give the id or the colour of a merged class."""
        names = {name_key(row.name) for row in self.met if row.label}
        return [
            row
            for row in self.rows
            if row not in self.met and (row.label or name_key(row.name) not in names)
        ]

    def covers(self, labels: Labels) -> bool:
        return len(self._rows_of(classes_of(labels))) == len(labels.classes)

    def check(self, known: Iterable[str] = ()) -> None:
        """Once all files are read, refuse rows that no class has met. ``known`` are their names."""
        if unmet := self.unmet:
            near = get_close_matches(unmet[0].label or unmet[0].name, [*known], n=1)
            raise InputError(
                f"{self.source} names {listing(unmet)}, but the labels have no such class."
                f"{f' Did you mean {near[0]!r}?' if near else ''} Correct or remove "
                f"{'those rows' if unmet[1:] else 'that row'}."
            )

    def _rows_of(self, given: Sequence[Class]) -> dict[int, Row]:
        """By name, or else by colour, or else by number.

        A class that has a name goes by its number only if the table's numbers are the file's: no
        class that is found by name has another number there.
        """
        backwards = self.rows[::-1]
        by_name = {name_key(row.name): row for row in backwards if row.name}
        by_name |= {name_key(row.label): row for row in backwards if row.label}
        by_shade = {row.shade: row for row in backwards if row.shade}
        by_number = {row.number: row for row in backwards}
        by_number.pop(None, None)
        found = {own.id: by_name[own.name] for own in given if own.name in by_name}
        numbered = {own.id: by_number[own.number] for own in given if own.number in by_number}
        agree = all(
            row.number is None or name_key(row.name) == name_key(numbered.get(k, _NO_ROW).name)
            for k, row in found.items()
        )
        for own in (own for own in given if own.id not in found):
            shaded = by_shade.get(own.colour) if own.colour and not own.name else None
            if row := shaded or (numbered.get(own.id) if agree or not own.name else None):
                found[own.id] = row
        names, numbers = {own.name for own in given}, {own.number for own in given} - {None}
        self.met.update(found.values())
        for row in self.rows:  # a reader may have given the class its row's name already
            as_read = row.name if is_colour(row.label) else row.label or row.name
            if row.number in numbers or name_key(as_read) in names:
                self.met.add(row)
        return found

    def _alike(self, row: Row) -> list[Row]:
        return [own for own in self.rows if row.name and name_key(own.name) == name_key(row.name)]

    def _id_of(self, row: Row) -> int | None:
        return next((own.id for own in (*self._alike(row), row) if own.id is not None), None)

    def _colour_of(self, row: Row) -> Colour | None:
        return next((own.colour for own in (*self._alike(row), row) if own.colour), None)

    def _target(self, own: Class, row: Row | None) -> Class:
        if row is None:
            return own
        own = own._replace(title=self._alike(row)[0].name if row.name else own.title)
        return own if (k := self._id_of(row)) is None else own._replace(id=k, made_up=False)


_NO_ROW = Row("", None, "", None)
