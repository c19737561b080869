"""The models by name. A profile is loaded when it is first asked for, and shared by all its meters."""

import difflib
import logging
import re
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from devices.loader import load_profile
from devices.profile import Profile
from devices.textfile import FileError, read_document

_BUILT_IN = Path(__file__).parent / "profiles"
_SUFFIXES = (".yaml", ".yml")

_log = logging.getLogger(__name__)
_load = cache(load_profile)


class UnknownModel(ValueError):
    pass


class Catalogue:
    """The built-in models, and the user's own in `directory`. Of two with one name, the user's counts."""

    def __init__(self, directory: Path | None = None) -> None:
        self._directory = directory
        self._loaded: dict[Path, Profile] = {}

    def find(self, model: str) -> Profile:
        """By name or alias, in any case and with `-`, space or `_` between its words.

        Raises UnknownModel, or FileError for a mistake in the profile.
        """
        wanted = _fold(model)
        if wanted in self._own:
            return self._load_own(self._own[wanted])
        if wanted in _built_in():
            return _load(_built_in()[wanted])
        aliases = _built_in_aliases() | {_fold(alias): it.name for it in self._sound for alias in it.aliases}
        if wanted in aliases:
            return self.find(aliases[wanted])
        names = {fold: path.stem for fold, path in _built_in().items()}
        names |= {fold: paths[0].stem for fold, paths in self._own.items()}
        meant = aliases | names
        close = [name for name in meant if len(wanted) > 2 and wanted in name]
        close = close or difflib.get_close_matches(wanted[:100], meant, n=1)
        hint = f"Did you mean {meant[close[0]]}?" if close else f"The models are {', '.join(names.values())}."
        raise UnknownModel(f"there is no model {model!r}. {hint}")

    def profiles(self) -> list[Profile]:
        """The built-in ones first. A profile with a mistake is left out, with a warning."""
        return [_load(path) for name, path in _built_in().items() if name not in self._own] + self._sound

    @cached_property
    def _sound(self) -> list[Profile]:
        found = []
        for paths in self._own.values():
            try:
                found.append(self._load_own(paths))
            except FileError as error:
                _log.warning("A profile is left out. %s", error)
        return found

    @cached_property
    def _own(self) -> dict[str, list[Path]]:
        if not self._directory:
            return {}
        try:
            listed = [path for path in self._directory.iterdir() if path.suffix.lower() in _SUFFIXES]
            paths = sorted(path for path in listed if not path.name.startswith(".") and path.is_file())
        except OSError as error:
            _log.warning(
                "%s cannot be read (%s), so its profiles are left out.", self._directory, error.strerror
            )
            return {}
        found: dict[str, list[Path]] = {}
        for path in paths:
            found.setdefault(_fold(path.stem), []).append(path)
        return found

    def _load_own(self, paths: list[Path]) -> Profile:
        path, *twins = paths
        if twins:
            raise FileError(f"{path}: names the same model as {twins[0].name}. Rename or remove one.")
        if path not in self._loaded:
            self._loaded[path] = replace(load_profile(path, find_profile), file=path)
        return self._loaded[path]


@cache
def _built_in() -> dict[str, Path]:
    return {_fold(path.stem): path for path in sorted(_BUILT_IN.glob("*.yaml"))}


@cache
def _built_in_aliases() -> dict[str, str]:
    """From the files' text, since loading every profile would cost `run` some 3 MiB."""
    listed = {path.stem: read_document(path).data.get("aliases", ()) for path in _built_in().values()}
    return {_fold(alias): name for name, aliases in listed.items() for alias in aliases}


def model_names() -> list[str]:
    """Of the built-in models, as with the next two."""
    return [path.stem for path in _built_in().values()]


def all_profiles() -> list[Profile]:
    return Catalogue().profiles()


@cache
def find_profile(model: str) -> Profile:
    return Catalogue().find(model)


def _fold(name: str) -> str:
    return re.sub(r"[-\s_]+", "", name.lower())
