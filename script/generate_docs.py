"""Rewrites the generated tables in README.md and docs/, and the JSON Schema. `script/docs` runs this.

A table stands between `<!-- generated: NAME ARGUMENTS -->` and `<!-- end generated -->`, each at the start
of a line. NAME is one of GENERATORS, and its function takes the arguments.
"""

import argparse
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bridge.cli.models import describe_keys, describe_model
from bridge.protocols import expected_load
from bridge.settings import load_settings
from bridge.settings.meters import DEFAULT_GROUPS
from bridge.settings.schema import every_setting, variable
from devices import schema
from devices.catalogue import all_profiles, find_profile
from devices.profile import Profile
from devices.vocabulary import GROUP_SECONDS, QUANTITIES
from script.generate_schema import SCHEMA_FILE, schema_text

ROOT = Path(__file__).resolve().parent.parent
_POPULAR = "docs/meters/popular.md"
_BAUD_RATES = (2400, 4800, 9600, 19200, 38400, 115200)
_USABLE_LOAD = 0.8
_START = "<!-- generated:"
_REGION = re.compile(rf"^({_START} ([^\n]+?) -->\n)(?:(?!{_START}).)*?^(<!-- end generated -->)", re.M | re.S)
# The parts by which keys come in families, in the order in which they are folded.
_VARYING = (
    r"_(?:l\d_l\d|l\d|n|l[ln]_avg|avg)",
    r"_t\d",
    r"_\d+",
    r"_q\d",
    r"_(?:import|export|net|total|consumed|generated)",
    r"_(?:inductive|capacitive)",
    r"_(?:max|min)",
    r"_(?:partial|previous)",
    r"_(?:mon|tues|wednes|thurs|fri|satur|sun)day",
)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join("" if c is None else str(c).replace("|", "\\|") for c in cells) + " |"

    return "\n".join((line(headings), "|---" * len(headings) + "|", *map(line, rows)))


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def settings_table() -> str:
    rows = []
    for key, field in every_setting("<id>").items():
        default = "required" if field.is_required() else field.json_schema_extra["shown"]
        if default is None and field.default is not None:
            default = f"`{str(field.default).lower().removesuffix('.0')}`"
        rows.append((f"`{'.'.join(key)}`", default, field.description))
    return table(("Setting", "Default", "Meaning"), rows)


def groups_table() -> str:
    usual = dict.fromkeys(DEFAULT_GROUPS, "yes") | {"settings": "from access `configure` up"}
    rows = ((f"`{group}`", f"{seconds:g}", usual.get(group)) for group, seconds in GROUP_SECONDS.items())
    return table(("Group", "Seconds", "In `default`"), rows)


def models_table() -> str:
    """For the README. Those with a page of their own come first."""
    rows = []
    for profile in sorted(all_profiles(), key=lambda it: _page_of(it) == _POPULAR):
        fields = profile.fields.values()
        rows.append(
            (
                f"[{profile.manufacturer} {profile.model}]({_page_of(profile)})",
                f"`{profile.name}`",
                "M-Bus" if profile.layout else "Modbus",
                "as it sends" if profile.open_ended else f"{describe_model(profile)['keys']:,}",
                "yes" if any(field.access for field in fields) else None,
                profile.verified,
            )
        )
    return table(("Meter", "`model`", "Bus", "Keys", "Commands", "Checked against"), rows)


def popular_table() -> str:
    rows = (
        (
            code((profile.name, *profile.aliases)).replace(", ", "<br>"),
            f"{profile.baud} {profile.serial_format}",
            profile.max_read,
            f"{profile.max_power / 1000:g}",
            code(profile.identify),
            "negated" if profile.factor_follows_power else None,
        )
        for profile in all_profiles()
        if _page_of(profile) == _POPULAR
    )
    headings = ("`model`", "Line", "Registers a read", "`max_power`, kW", "Identified by")
    return table((*headings, "Power factor when `reversed`"), rows)


def _page_of(profile: Profile) -> str:
    own = f"docs/meters/{profile.name}.md"
    return own if (ROOT / own).exists() else _POPULAR


def format_table(part: str, without: str | None = None) -> str:
    """The entries of one class in devices/schema.py, less those of another."""
    left_out = getattr(schema, without).model_fields if without else {}
    rows = []
    for name, field in getattr(schema, part).model_fields.items():
        is_plain = isinstance(field.default, int | str) and not isinstance(field.default, bool)
        default = (
            f" Default: `{field.default:{'#x' * (name == 'ci')}}`." if is_plain and field.default else ""
        )
        if name not in left_out:
            rows.append((f"`{name}`", field.description + default))
    return table(("Entry", "Meaning"), rows)


def quantities_table() -> str:
    by_unit: dict[str | None, list[str]] = {}
    for name, quantity in QUANTITIES.items():
        by_unit.setdefault(quantity.unit, []).append(name)
    return table(("Unit", "Quantities"), ((unit or "none", code(names)) for unit, names in by_unit.items()))


def capacity_table(*models: str) -> str:
    """How many meters on default groups fit on a line, by the load that `check` predicts."""

    def fitting(model: str, baud: int, interval: int) -> int:
        meter = {"model": model, "port": "socket://127.0.0.1:1", "baud": baud, "interval": interval}
        given = {variable(("meters", "main", name)): str(value) for name, value in meter.items()}
        return min(int(_USABLE_LOAD / expected_load([load_settings(environ=given).meters["main"]])), 247)

    def row(model: str) -> Iterable[str]:
        yield f"`{model}`"
        field = find_profile(model).fields["baud_rate"]
        for baud in _BAUD_RATES:
            can = str(baud) in field.labels.values() if field.labels else baud in field.allowed
            yield f"{fitting(model, baud, 5)} / {fitting(model, baud, 1)}" * can

    return table(("Baud", *map(str, _BAUD_RATES)), (list(row(model)) for model in models))


def keys_table(model: str) -> str:
    alike: dict[tuple[str | None, ...], list[str]] = {}
    profile = find_profile(model)
    optional = "if the meter sends it" if profile.layout else "not in the manual"
    for item in describe_keys(profile):
        notes = "; ".join(filter(None, (item["values"], optional * item["optional"])))
        alike.setdefault((item["group"], item["unit"], item["access"], notes), []).append(item["key"])
    rows, previous = [], None
    for (group, *traits), keys in alike.items():
        rows.append(
            (f"**{group}**" * (group != previous), "<br>".join(f"`{k}`" for k in fold(keys)), *traits)
        )
        previous = group
    return (
        "Braces list alternatives: `current{,_l{1..3}}` is `current` and `current_l1` to `current_l3`. "
        f"`meter2mqtt models {model}` lists every key.\n\n"
    ) + table(("Group", "Keys", "Unit", "Access to write", "Values"), rows)


def fold(keys: list[str]) -> list[str]:
    """Brace patterns, as a shell expands them, that stand for exactly these keys."""
    for varying in _VARYING:
        part = re.compile(rf"{varying}(?![a-z0-9])")
        families: dict[tuple[str, str], list[str]] = {}
        for key in keys:
            outside = (
                m for m in part.finditer(key) if key.count("{", 0, m.end()) == key.count("}", 0, m.end())
            )
            match = next(outside, None)
            around = (key[: match.start()], key[match.end() :]) if match else (key, "")
            families.setdefault(around, []).append(match[0] if match else "")
        for (before, after), parts in families.items():
            if after and "" in (bare := families.get((before + after, ""), [])):
                bare.remove("")
                parts.append("")
        keys = [before + _braces(parts) + after for (before, after), parts in families.items() if parts]
    return keys


def _braces(parts: list[str]) -> str:
    runs: list[list[str]] = []
    for part in filter(None, parts):
        stem = part.rstrip("0123456789")
        digits = part[len(stem) :]
        follows = runs and digits and runs[-1][-1] == stem + str(int(digits) - 1).zfill(len(digits))
        if follows:
            runs[-1].append(part)
        else:
            runs.append([part])
    items = []
    for run in runs:
        stem = run[0].rstrip("0123456789")
        items += [f"{stem}{{{run[0][len(stem) :]}..{run[-1][len(stem) :]}}}"] if len(run) > 2 else run
    if "" in parts:
        return "{," + ",".join(items) + "}" if items else ""
    return items[0] if len(items) == 1 else "_{" + ",".join(item[1:] for item in items) + "}"


GENERATORS: dict[str, Callable[..., str]] = {
    "settings": settings_table,
    "groups": groups_table,
    "models": models_table,
    "popular": popular_table,
    "capacity": capacity_table,
    "keys": keys_table,
    "format": format_table,
    "quantities": quantities_table,
}


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def regenerate(text: str) -> str:
    def region(match: re.Match[str]) -> str:
        name, *arguments = match[2].split()
        if name not in GENERATORS:
            raise ValueError(f"there is no generator {name}. Use one of {', '.join(GENERATORS)}")
        return f"{match[1]}\n{GENERATORS[name](*arguments)}\n\n{match[3]}"

    fresh, count = _REGION.subn(region, text)
    if count != len(re.findall(f"^{_START}", text, re.M)):
        raise ValueError("a generated region lacks its <!-- end generated -->")
    return fresh


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="script/docs", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=Path, help="only these pages")
    args = parser.parse_args()
    if not args.pages:
        SCHEMA_FILE.write_text(schema_text(), "utf-8", newline="\n")
    for page in args.pages or pages():
        try:
            text = page.read_text("utf-8")
            fresh = regenerate(text)
        except (OSError, ValueError) as error:
            print(f"{page}: {error}", file=sys.stderr)
            return 1
        if fresh != text:
            page.write_text(fresh, "utf-8", newline="\n")
            print(f"Rewrote {page}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
