"""Loads one profile file, on top of the model that it extends."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from devices import patterns, schema
from devices.fields import gather
from devices.mbus_rows import build_layout
from devices.mistakes import at, checked
from devices.profile import Absence, Condition, Expectation, Field, Profile, Refresh, Rule
from devices.textfile import Document, read_document
from devices.wire_types import Form

_NOT_THIS_MODEL = "Check that the model is right, and compare the values with the meter's display."
_AS_GIVEN = ("manufacturer", "model", "max_power", "no_answer_hint")

Fields = Mapping[str, Field]


def load_profile(path: Path, find_base: Callable[[str], Profile] | None = None) -> Profile:
    """Raises FileError. `find_base` gives the model that a profile may extend, or raises ValueError."""
    document = read_document(path)
    spec = checked(document)
    base = _base(document, spec, find_base)
    fields = gather(document, spec, base.fields)
    profile = replace(
        base,
        name=path.stem,
        aliases=tuple(spec.aliases),
        verified=spec.verified,
        fields=fields,
        secrets=base.secrets.union(
            *(it.register.reach for it in fields.values() if it.register and it.group == "secret")
        ),
        **{name: value for name in _AS_GIVEN if (value := getattr(spec, name))},
    )
    profile = _with_bus(document, spec, profile)
    profile = _with_conditions(document, spec, _pruned(document, profile))
    return _with_identity(document, spec, profile)


def _base(document: Document, spec: schema.ProfileFile, find: Callable[[str], Profile] | None) -> Profile:
    """The model that it extends, or else an empty one."""
    is_modbus = bool(spec.blocks or spec.modbus)
    if spec.extends:
        with at(document, "extends"):
            if not find:
                raise ValueError("a built-in profile stands alone")
            base = find(spec.extends)
            if is_modbus if base.layout else spec.mbus:
                raise ValueError(f"{base.name} speaks another protocol. Extend another model, or none")
        return replace(base, bases=base.lineage)
    with at(document):
        if not spec.manufacturer or not spec.model:
            raise ValueError("give a manufacturer and a model, or the model that it `extends`")
        if is_modbus if spec.mbus else not spec.blocks:
            raise ValueError("give either blocks of Modbus registers, or an mbus section")
    usual = schema.MBus() if spec.mbus else schema.Modbus()
    protocol, max_read = ("modbus", usual.max_read) if isinstance(usual, schema.Modbus) else ("mbus", None)
    return Profile("", "", "", protocol, usual.address, usual.baud, usual.format, {}, max_read=max_read)


def _with_bus(document: Document, spec: schema.ProfileFile, profile: Profile) -> Profile:
    bus = spec.mbus or spec.modbus
    names = {"address": "address", "baud": "baud", "format": "serial_format"}
    names |= {"max_read": "max_read", "gap": "gap"}
    given = bus.model_fields_set & names.keys() if bus else ()
    changes: dict[str, Any] = {names[name]: getattr(bus, name) for name in given}
    if profile.protocol == "mbus":
        with at(document, "mbus" if spec.mbus else "remove"):
            layout = build_layout(spec.mbus or schema.MBus(), profile.fields, profile.layout)
        return replace(profile, layout=layout, open_ended=not layout.telegrams, **changes)
    with at(document, "blocks" if spec.blocks else "remove"):
        if not any(it.register and it.published and not it.optional for it in profile.fields.values()):
            raise ValueError("at least one row must be published and not optional, to tell that it answers")
    if spec.modbus and "spare" in spec.modbus.model_fields_set:
        with at(document, "modbus", "spare"):
            if any(not 0 <= span.last - span.first < 1000 for span in spec.modbus.spare):
                raise ValueError("`last` must not be before `first`, nor 1000 or more after it")
        changes["spare"] = frozenset(
            (span.function, place) for span in spec.modbus.spare for place in range(span.first, span.last + 1)
        )
    return replace(profile, **changes)


def _pruned(document: Document, profile: Profile) -> Profile:
    """Without what the base said of keys that are removed. What guards a key that stays must stay too."""
    fields = profile.fields
    rules = tuple(rule for rule in profile.rules if rule.key in fields)
    absences = tuple(
        replace(it, absent=kept) for it in profile.absences if (kept := it.absent.intersection(fields))
    )
    needs = [(rule.key, rule.other) for rule in rules] + [(min(it.absent), it.key) for it in absences]
    if isinstance(sign := profile.factor_follows_power, Condition):
        needs.append(("the power factor's sign", sign.key))
    with at(document, "remove"):
        for key, other in needs:
            if other not in fields:
                raise ValueError(f"{key} depends on {other}. Keep that, with `!{other}`")
    return replace(
        profile,
        rules=rules,
        absences=absences,
        identify={key: values for key, values in profile.identify.items() if key in fields},
        expectations=tuple(it for it in profile.expectations if it.key in fields and it.between),
        refresh=profile.refresh if profile.refresh and profile.refresh.key in fields else None,
    )


def _with_conditions(document: Document, spec: schema.ProfileFile, profile: Profile) -> Profile:
    fields, absences, rules = profile.fields, list(profile.absences), list(profile.rules)
    for index, absence in enumerate(spec.absent):
        with at(document, "absent", index):
            absent = frozenset(patterns.select(absence.keys, fields))
            absences.append(Absence(*_condition(fields, absence.when, absence.is_), absent))
    for index, rule in enumerate(spec.rules):
        with at(document, "rules", index):
            other, values = _condition(fields, rule.needs, rule.is_)
            to = frozenset(_spellings(_known(fields, rule.key), rule.to))
            rules.append(Rule(rule.key, other, rule.because, to, values))
    for index, ratio in enumerate(spec.ratios):
        with at(document, "ratios", index):
            if {_readable(fields, key).form for key in (ratio.key, ratio.over)} != {Form.NUMBER}:
                raise ValueError("both keys must be numbers")
            because = f"{ratio.key} may be at most {ratio.at_most} times {ratio.over}"
            rules.append(Rule(ratio.key, ratio.over, because, times=ratio.at_most))
    refresh, follows = profile.refresh, profile.factor_follows_power
    if spec.refresh:
        with at(document, "refresh"):
            refresh = Refresh(_readable(fields, spec.refresh.key).key, spec.refresh.seconds)
    if isinstance(sign := spec.power_factor_follows_power, schema.Condition):
        with at(document, "power_factor_follows_power"):
            follows = Condition(*_condition(fields, sign.when, sign.is_))
    elif "power_factor_follows_power" in spec.model_fields_set:
        follows = sign
    return replace(
        profile, absences=tuple(absences), rules=tuple(rules), refresh=refresh, factor_follows_power=follows
    )


def _with_identity(document: Document, spec: schema.ProfileFile, profile: Profile) -> Profile:
    fields = profile.fields
    identify = {} if "identify" in spec.model_fields_set else dict(profile.identify)
    for key, texts in spec.identify.items():
        with at(document, "identify", key):
            identify[key] = _condition(fields, key, patterns.expand_all(texts))[1]
    expectations = [it for it in profile.expectations if it.key not in spec.expect]
    for key, it in spec.expect.items():
        with at(document, "expect", key):
            expectations.append(Expectation(_known(fields, key).key, it.hint, between=it.between))
    expectations += [Expectation(key, _NOT_THIS_MODEL, values) for key, values in identify.items() if values]
    return replace(profile, identify=identify, expectations=tuple(expectations))


def _known(fields: Fields, key: str) -> Field:
    if key not in fields:
        raise ValueError(f"{key} is no key of this profile. Check its spelling, or give it a row")
    return fields[key]


def _readable(fields: Fields, key: str) -> Field:
    if (field := _known(fields, key)).group in ("secret", "command") or key == "clock_drift":
        raise ValueError(f"{key} is never read from the meter. Name another key")
    return field


def _condition(fields: Fields, key: str, texts: list[str]) -> tuple[str, frozenset[str]]:
    return key, frozenset(_spellings(_readable(fields, key), texts))


def _spellings(field: Field, texts: list[str]) -> Iterator[str]:
    """As the key's values are spelled. One that it can never show would make a condition that never holds."""
    shown = list(field.labels.values()) if field.labels else ["true", "false"] * (field.form is Form.BIT)
    for text in texts:
        if shown and text not in shown:
            raise ValueError(f"{field.key} is never {text}. Give one of {', '.join(shown)}")
        yield str(int(text, 16)) if field.form is Form.NUMBER and text.lower().startswith("0x") else text
