"""Home Assistant's Jinja for a key. Only keys and numbers go into it, never anyone's text."""

from devices.profile import Field
from devices.vocabulary import Nature

# A cleared topic has no JSON, and would log an error for each entity that is still listening.
DOCUMENT = "(value_json | default({}))"


def reading(field: Field) -> str:
    """An expression for a key's value. It is None, which shows as unknown, without a reading."""
    source = f"{DOCUMENT}.get('continued', {{}})" if field.meaning.nature is Nature.COUNTER else DOCUMENT
    return f"{source}.get('{field.key}')"


def plain(field: Field) -> str:
    return f"{{{{ {reading(field)} }}}}"


def shaped(field: Field, expression: str) -> str:
    """A template that shows `expression`, in which `v` is the key's value."""
    return f"{{% set v = {reading(field)} %}}{{{{ {expression} }}}}"


def on_off(field: Field) -> str:
    return shaped(field, "none if v is none else 'ON' if v else 'OFF'")
