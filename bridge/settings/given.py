"""What the user gave, key by key, each value with the place where it was written. Later sources win."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from bridge.settings.mistakes import Key, Mistakes, closest
from bridge.settings.schema import every_setting, fields_of, sections
from devices.textfile import Place

Where = Callable[[Place], str]


class Origin(NamedTuple):
    source: int  # counts up, from the file to the environment
    where: str
    is_variable: bool


class Given:
    def __init__(self, mistakes: Mistakes) -> None:
        self.mistakes = mistakes
        self.data: dict[str, Any] = {}
        self.origins: dict[Key, Origin] = {}
        self.has_options = False  # the add-on's, whose user can set no variable
        self._source = 0

    def next_source(self) -> None:
        self._source += 1

    def place(self, key: Key) -> str:
        """Where `key` was written or, if it was not, the meter or section that it belongs to."""
        while key and key not in self.origins:
            key = key[:-1]
        return self.origins[key].where if key else "the settings"

    def report(self, key: Key, problem: str) -> None:
        origin = self.origins.get(key)
        name = "" if origin and origin.is_variable else f"{'.'.join(key)}: "
        self.mistakes.add(f"{self.place(key)}: {name}{problem}", key)

    def put(self, key: Key, value: Any, where: str, is_variable: bool = False) -> None:
        """Take one known setting. An empty one counts as not given."""
        if value is None or value == "" or (isinstance(value, str) and value.isspace()):
            return
        earlier = self.origins.get(key)
        if earlier and earlier.source == self._source:
            self.mistakes.add(f"{where}: {'.'.join(key)} is also given at {earlier.where}. Remove one")
        self.origins[key] = Origin(self._source, where, is_variable)
        self.origins.setdefault(key[:-1], Origin(self._source, where, False))
        self._table(key[:-1])[key[-1]] = value

    def put_tree(self, key: Key, tree: Any, where: Where, place: Place = ()) -> None:
        """Take all the settings, a section, the meters or one meter, as YAML or JSON gave them."""
        if tree is None:
            return
        if key == ("meters",) and isinstance(tree, dict | list):
            self._put_meters(tree, where, place)
            return
        if not isinstance(tree, dict):
            what = ".".join(key) or "the file"
            fix = "one `name: value` a line, with a space after the colon"
            if not key and isinstance(tree, str) and "METER2MQTT_" in tree:
                fix = "as YAML or JSON. Give a file of variables with --env-file"
            self.mistakes.add(f"{where(place)}: {what} must hold settings, {fix}", key)
            return
        known = fields_of(key[0] if key else None)
        for written, value in tree.items():
            name, inner = written.strip().lower().replace("-", "_"), (*place, written)
            if name not in known:
                self._unknown(key, name, value, where(inner))
            elif not key and (name == "meters" or name in sections()):
                self.put_tree((name,), value, where, inner)
            else:
                self.put((*key, name), value, where(inner))

    def meter_id(self, written: str, where: str) -> str | None:
        name = written.strip().lower()
        if name == "bridge":
            problem = "the id bridge is taken by the bridge's own topics. Choose another"
        elif not re.fullmatch(r"[a-z0-9_]{1,64}", name):
            plain = re.sub(r"[^a-z0-9]+", "_", name).strip("_")[:64] or "main"
            problem = (
                f"{written[:70]!r} is no meter id, which has up to 64 of a-z, 0-9 and _. "
                f"Use an id such as {plain}, and put free text in its name"
            )
        else:
            return name
        self.mistakes.add(f"{where}: {problem}", ("meters",))
        return None

    def _put_meters(self, meters: dict[str, Any] | list[Any], where: Where, place: Place) -> None:
        seen: dict[str, str] = {}
        for step, tree in meters.items() if isinstance(meters, dict) else enumerate(meters):
            here = where((*place, step))
            written = step if isinstance(step, str) else tree.get("id") if isinstance(tree, dict) else None
            if not isinstance(written, str):
                self.mistakes.add(f"{here}: a meter in a list needs an id. Add `id: main`, say", ("meters",))
                continue
            if written in fields_of("meters") and isinstance(tree, str):
                problem = f"{written} belongs to a meter. Indent it under the meter's id, such as `main:`"
                self.mistakes.add(f"{here}: {problem}", ("meters",))
                continue
            if not (name := self.meter_id(written, here)):
                continue
            if name in seen:
                self.mistakes.add(
                    f"{here}: the id {name} is also used at {seen[name]}. Give each meter its own"
                )
                continue
            seen[name] = here
            if (
                isinstance(tree, dict)
                and isinstance(tree.get("id"), str)
                and tree["id"].strip().lower() == name
            ):
                tree = {key: value for key, value in tree.items() if key != "id"}
            self.origins.setdefault(("meters", name), Origin(self._source, here, False))
            self._table(("meters", name))
            self.put_tree(("meters", name), tree, where, (*place, step))

    def _table(self, key: Key) -> dict[str, Any]:
        table = self.data
        for name in key:
            table = table.setdefault(name, {})
        return table

    def _unknown(self, key: Key, name: str, value: Any, where: str) -> None:
        known = fields_of(key[0] if key else None)
        # Whatever follows the first word may be a value: `password:secret`.
        word = re.split(r"[^\w.]", name)[0][:40]
        homes = [
            ".".join(path)
            for path in every_setting("<id>")
            if word in (path[-1], "_".join(path), ".".join(path))
        ]
        close = closest(word, known, cutoff=0.8 if homes else 0.6)
        if word in known:
            problem = f"{word} must be followed by a colon and a space"
        elif close:
            problem = f"there is no setting {'.'.join((*key, word))}. Did you mean {close}?"
        elif homes:
            problem = f"{word} does not belong here. Did you mean {' or '.join(homes)}? Check the indentation"
        elif value is None:
            # In {password: ab,cd} the rest of the password looks like a name.
            problem = "a name with no value is no setting. Remove it, or put a value with a comma in quotes"
        else:
            problem = f"there is no setting {'.'.join((*key, word))}. Give one of {', '.join(known)}"
        self.mistakes.add(f"{where}: {problem}", (*key, close) if close else None)
