"""The models by name. A profile is loaded when it is first asked for, and shared by all its meters."""

import difflib
import re
from functools import cache
from pathlib import Path

from devices.loader import load_profile
from devices.profile import Profile

_BUILT_IN = Path(__file__).parent / "profiles"
_load = cache(load_profile)


class UnknownModel(ValueError):
    pass


def model_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.yaml"))


def all_profiles() -> list[Profile]:
    return [_load(_BUILT_IN / f"{name}.yaml") for name in model_names()]


@cache
def find_profile(model: str) -> Profile:
    """The profile for a name or alias, in any case and with `-`, space or `_` between its words."""
    wanted = _fold(model)
    for name in model_names():
        if _fold(name) == wanted:
            return _load(_BUILT_IN / f"{name}.yaml")
    known = {_fold(name): profile for profile in all_profiles() for name in (profile.name, *profile.aliases)}
    if wanted in known:
        return known[wanted]
    close = [name for name in known if len(wanted) > 2 and wanted in name]
    close = close or difflib.get_close_matches(wanted, known, n=1)
    hint = f"Did you mean {known[close[0]].name}?" if close else f"The models are {', '.join(model_names())}."
    raise UnknownModel(f"there is no model {model!r}. {hint}")


def _fold(name: str) -> str:
    return re.sub(r"[-\s_]+", "", name.lower())
