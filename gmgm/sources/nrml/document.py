"""XML from strangers: no entities, no outside references, and limits on size. Nothing in an element goes unread."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, XMLPullParser
from xml.parsers import expat

import numpy as np

from gmgm.errors import InputError

MOST_BYTES = 500_000_000  # in all the files of a model
MOST_DEPTH = 20
MOST_ELEMENTS = 2_000_000  # held at once: in one source, or in a logic tree
_CHUNK = 1 << 16
_VERSIONS = ("0.4", "0.5")
_NAMESPACE = "{http://openquake.org/xmlns/nrml/"


class ContentError(ValueError):
    """Something in an element is unsupported or wrong. Whoever catches it knows the file and the source."""


def read_bytes(path: Path, room: int = MOST_BYTES) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file. Check the name: it is relative to the file that gives it.")
        if path.stat().st_size > room:
            raise InputError(f"{path} takes the model past {MOST_BYTES // 10**6} MB. Keep the sources near your sites.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} cannot be read: {error}. Check its name and its permissions.") from None


def walk(data: bytes, path: Path) -> Iterator[tuple[bool, Element, list[Element]]]:
    """Each element as it opens (True) and when it is whole (False), with its ancestors. Tags lose their namespace."""
    parser: XMLPullParser[Element] = XMLPullParser(("start", "end"))
    above: list[Element] = []
    held = 0
    try:
        _refuse_doctype(data, path)
        for start in range(0, len(data) + _CHUNK, _CHUNK):
            if start < len(data):
                parser.feed(data[start : start + _CHUNK])
            else:
                parser.close()
            for event, element in parser.read_events():  # type: ignore[misc]
                assert isinstance(element, Element)
                if event == "end":
                    above.pop()
                    yield False, element, above
                    if above and not len(above[-1]):  # the reader has let it go
                        held = 0
                    continue
                if not above:
                    _check_root(element, path)
                element.tag, held = local_member(element.tag), held + 1
                if len(above) >= MOST_DEPTH or held > MOST_ELEMENTS:
                    limits = f"{MOST_DEPTH} deep, or over {MOST_ELEMENTS:,} in one source or tree"
                    raise InputError(f"{path} has elements more than {limits}. Check that it is NRML.")
                yield True, element, above
                above.append(element)
    except InputError:
        raise
    except (ParseError, expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}. Check that it is whole, and saved as UTF-8.") from None


def children(element: Element, *required: str, optional: Collection[str] = ()) -> dict[str, Element]:
    """Those of an element, which must each be known and occur once."""
    found: dict[str, Element] = {}
    for child in element:
        if child.tag not in required and child.tag not in optional:
            raise unsupported(child)
        if found.setdefault(child.tag, child) is not child:
            raise ContentError(f"<{element.tag}> has <{child.tag}> twice. Remove one.")
    for name in required:
        if name not in found:
            raise ContentError(f"<{element.tag}> has no <{name}>. Add it.")
    return found


def repeated(element: Element, *names: str, most: int) -> list[Element]:
    for child in element:
        if child.tag not in names:
            raise unsupported(child)
    if not 1 <= len(element) <= most:
        raise ContentError(f"<{element.tag}> has {len(element):,} of <{names[0]}>. Give 1 to {most:,}.")
    return list(element)


def only_attributes(element: Element, known: Collection[str] = ()) -> None:
    for name in element.attrib:
        if name not in known and name[0] != "{":  # those of other namespaces, such as gml:id, are labels
            raise ContentError(f"the attribute {name[:60]} of <{element.tag}> is not supported.")


def unsupported(element: Element) -> ContentError:
    return ContentError(f"<{element.tag[:60]}> is not supported.")


def attribute(element: Element, name: str, low: float, high: float) -> float:
    text = element.get(name)
    if text is None:
        raise ContentError(f"<{element.tag}> has no {name}. Add it.")
    return _number(text, f"{name} of <{element.tag}>", low, high)


def text_of(element: Element, attributes: Collection[str] = ()) -> str:
    only_attributes(element, attributes)
    if len(element):
        raise unsupported(element[0])
    return (element.text or "").strip()


def number(element: Element, low: float, high: float) -> float:
    return _number(text_of(element), f"<{element.tag}>", low, high)


def numbers(text: str, field: str, low: float, high: float) -> np.ndarray:
    words = text.replace(",", " ").split() if ", " in text or ",\n" in text else text.split()
    if not words:
        raise ContentError(f"{field} is empty. Give its numbers.")
    return np.array([_number(word, f"a value of {field}", low, high) for word in words])


def shares(values: list[float], field: str) -> list[float]:
    """Probabilities that sum to 1 but for rounding, made to do so exactly."""
    total = math.fsum(values)
    if abs(total - 1) > 2e-3:
        raise ContentError(f"{field} sum to {total:.6g}. Make them sum to 1.")
    return [value / total for value in values]


def _number(text: str, field: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ContentError(f"{field} is '{text.strip()[:40]}'. Give a number from {low:g} to {high:g}.")
    return value


@lru_cache(maxsize=256)
def local_member(tag: str) -> str:
    return tag.rpartition("}")[2]


def _check_root(root: Element, path: Path) -> None:
    if local_member(root.tag) != "nrml":
        raise InputError(
            f"{path} is not NRML: it begins with <{local_member(root.tag)[:60]}>. Give OpenQuake's XML file."
        )
    version = root.tag[len(_NAMESPACE) : -len("}nrml")]
    if root.tag.startswith(_NAMESPACE) and version not in _VERSIONS:
        raise InputError(f"{path} is NRML {version[:20]}. Give version {' or '.join(_VERSIONS)}.")


def _refuse_doctype(data: bytes, path: Path) -> None:
    """Entities and outside references can be declared only there, ahead of the first element."""

    def refuse(*_: object) -> None:
        raise InputError(f"{path} has a DOCTYPE. Entities and outside references are never read: remove it.")

    def stop(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, stop
    with suppress(StopIteration):
        parser.Parse(data, True)
