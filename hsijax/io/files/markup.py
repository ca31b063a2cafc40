"""XML, JSON, and the ``KEY = VALUE`` groups of Landsat and HDF-EOS, each within limits."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring
from xml.parsers import expat

from hsijax.errors import InputError
from hsijax.storage.text import read_start, read_text, start_of_text

MAX_XML_BYTES = 128 * 2**20
MAX_JSON_BYTES = 2**30
MAX_ELEMENTS = 2_000_000
MAX_DEPTH = 100

AnyJson = Any  # of a user's file, so it may hold anything


def root_tag(path: Path) -> str:
    """Of an XML file, without its prefix. Any other file has none."""
    start = re.sub(r"(?s)<\?.*?\?>|<!--.*?-->", "", start_of_text(path)).lstrip()
    found = re.match(r"<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([A-Za-z_][\w.-]+)[\s>/[]", start, re.ASCII)
    return found[1] if found else ""


def check_xml(path: Path, encoding: str | None = "latin-1") -> str:
    """The text of a file that is within the limits. Other faults are left to its reader.

    Latin-1 lets any byte pass, so that a stray one cannot hide what follows it.
    """
    text = read_text(path, limit=MAX_XML_BYTES, encoding=encoding).text
    depth = elements = 0

    def refuse(*_: object) -> None:
        raise InputError(
            f"{path} defines entities, nests more than {MAX_DEPTH} elements, or has more than "
            f"{MAX_ELEMENTS:,} elements. Check that it is the right file."
        )

    def enter(*_: object) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        if depth > MAX_DEPTH or elements > MAX_ELEMENTS:
            refuse()

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.EntityDeclHandler = refuse
    with suppress(expat.ExpatError):
        parser.Parse(text[text.find("<") :], True)
    return text


def read_xml(path: Path, encoding: str | None = None) -> Element:
    """The tree, with no namespaces in its tags."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.((?:windows|iso)-[\d-]+)", read_start(path, 99))
    text = check_xml(path, encoding or (declared[1].decode() if declared else None))
    try:
        root = fromstring(text.lstrip())
    except (ParseError, ValueError) as error:
        raise InputError(f"{path} is damaged XML: {error}. Copy or export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def parse_json(path: Path, text: str) -> AnyJson:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged JSON: {error}. Copy or export it again.") from None


def parse_groups(source: str | Path, text: str) -> Element:
    """``GROUP = NAME`` and ``KEY = VALUE`` lines, as the tree that their XML form would give."""
    open_groups = [Element("file")]
    for line in text.split("\n"):
        key, equals, value = (part.strip(' \t"') for part in line.partition("="))
        if key in ("GROUP", "OBJECT"):
            open_groups.append(SubElement(open_groups[-1], value))
        elif key in ("END_GROUP", "END_OBJECT"):
            del open_groups[max(len(open_groups) - 1, 1) :]
        elif equals:
            SubElement(open_groups[-1], key).text = value
        if len(open_groups) > MAX_DEPTH:
            raise InputError(f"{source} nests more than {MAX_DEPTH} groups. Copy it again.")
    return open_groups[0]
