"""Devices and their messages, made without a bridge."""

from devices.catalogue import find_profile
from devices.vocabulary import Access, Nature
from devices.wire_types import Form
from discovery import Device, device_config
from discovery.topics import Topics

CIRCUTOR, IPD, SACI = "circutor_line_cvm_d32", "ipd3100c", "saci_tcidl3"
TOPICS = Topics("meter2mqtt")
VERSION = "1.2.3"
DEFAULT_GROUPS = ("live", "status", "energy")
TIME = "2026-12-21T14:45:30+01:00"


def make_device(model, access=Access.OPERATE, groups=None, *, id="main", name="Main", **facts):
    """With every group, unless some are named."""
    profile = find_profile(model)
    fields = [
        field
        for field in profile.fields.values()
        if field.form is Form.ACTION or (field.published and (not groups or field.group in (*groups, "info")))
    ]
    return Device(id, name, profile.manufacturer, profile.model, fields, access, facts)


def components(device):
    return device_config(TOPICS, device, VERSION)["components"]


def sample(field):
    if field.labels:
        return list(field.labels.values())[-1]
    if field.allowed and field.form is Form.NUMBER:
        low, high = field.allowed.ranges[-1]
        return float(high if high in field.allowed else field.factory or low)
    return {Form.NUMBER: 12.5, Form.BIT: True, Form.TEXT: "EUR", Form.TIME: TIME}[field.form]


def states(device, value_of=sample):
    """{topic: document}, shaped as the bridge publishes them."""
    found = {}
    for field in device.fields:
        if field.published:
            state = found.setdefault(TOPICS.state(device.id, field.group), {"time": TIME})
            state[field.key] = value_of(field)
            if field.meaning.nature is Nature.COUNTER:
                state.setdefault("continued", {})[field.key] = value_of(field)
    return found
