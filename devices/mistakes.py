"""Says where a profile's mistake is, and how to mend it."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from devices import schema
from devices.textfile import Document, FileError, Place

_MAPPING = "must hold `name: value` entries. Check the indentation, and the space after each colon"
_WORDING = {
    "missing": "is missing. Add it",
    "model_type": _MAPPING,
    "dict_type": _MAPPING,
    "list_type": "must be a list. Start each item with `- `, or write [first, second]",
    "string_type": "must be text. Put text that starts with { or [ in quotes",
    "bool_parsing": "must be true or false",
}


def checked(document: Document) -> schema.ProfileFile:
    if not isinstance(document.data, dict) or "format_version" not in document.data:
        raise FileError(f"{document.path}: is no profile. A profile starts with `format_version: 1`.")
    if document.data["format_version"] != "1":
        where = document.where(("format_version",))
        raise FileError(f"{where}: only format_version 1 is known. Write that, or update meter2mqtt.")
    try:
        return schema.ProfileFile.model_validate(document.data)
    except ValidationError as failure:
        # Of the ways in which a value may be written, the one that was meant gets the furthest.
        errors = failure.errors(include_url=False)
        error = errors[0]
        if error["loc"][-1:] == ("bool",) and isinstance(error["input"], dict):
            error = errors[1]
    place = _written(document, error["loc"])
    if error["type"] == "unknown":
        place = (*place, error["ctx"]["name"])
    elif error["type"] == "missing":
        place = (*place, error["loc"][-1])
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["input"] is None and error["type"] != "missing":
        problem = "is empty. Give it a value, or remove it"
    else:
        problem = _WORDING.get(error["type"], problem)
    raise _mistake(document, place, problem)


@contextmanager
def at(document: Document, *place: str | int) -> Iterator[None]:
    """A ValueError in here is a mistake at that place."""
    try:
        yield
    except ValueError as error:
        raise _mistake(document, place, str(error)) from None


def _written(document: Document, location: Place) -> Place:
    """Without the steps that pydantic adds."""
    place, node = [], document.data
    for step in location:
        is_item = isinstance(node, list) and isinstance(step, int) and step < len(node)
        if is_item or (isinstance(node, dict) and step in node):
            place.append(step)
            node = node[step]
    return tuple(place)


def _mistake(document: Document, place: Place, problem: str) -> FileError:
    name = next((f"{step[:100]}: " for step in reversed(place) if isinstance(step, str)), "")
    text = f"{document.where(place)}: {name}{problem}{'.' * (not problem.endswith(('.', '?')))}"
    return FileError("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))
