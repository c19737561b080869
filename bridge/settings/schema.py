"""Every setting. One line here gives it its key, its variable, its checks and its row in the docs."""

from collections.abc import Mapping
from datetime import UTC, tzinfo
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, InstanceOf, SecretStr
from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from bridge.data_dir import PREFIX
from bridge.links.ports import Line, Port
from bridge.settings import values as v
from bridge.settings.zones import Zone
from devices.profile import Profile
from devices.vocabulary import GROUP_SECONDS, Access

MAX_VALUES = 50_000  # in one file: some thousands of meters


def setting(default: Any, description: str, shown: str | None = None) -> Any:
    """`default` is ... for a required setting. `shown` is the docs' word for one that is worked out later."""
    return Field(default, description=description, json_schema_extra={"shown": shown})


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, defer_build=True)


class MqttSettings(Section):
    host: v.Host = setting("localhost", "The broker's name or address.")
    port: v.TcpPort = setting(1883, "The broker's port.", "`1883`, or `8883` with `tls`")
    username: v.Text | None = setting(None, "The login, where the broker needs one.")
    password: v.Secret | None = setting(None, "Its password.")
    password_file: v.File | None = setting(None, "A file that holds the password, instead of `password`.")
    tls: v.Flag = setting(False, "Connect with TLS. The broker's certificate is always verified.")
    ca_file: v.File | None = setting(None, "The authorities to trust, as PEM.", "the system's")
    cert_file: v.File | None = setting(None, "A client certificate, as PEM.")
    key_file: v.File | None = setting(None, "Its private key, unless `cert_file` holds that too.")
    base_topic: v.Topic = setting("meter2mqtt", "Starts every topic and id. Give each bridge its own.")
    client_id: v.Text | None = setting(None, "Only where the broker dictates one.", "from `base_topic`")
    plain_topics: v.Flag = setting(False, "Also publish each value bare, on a topic of its own.")


class SupervisedMqttSettings(MqttSettings):
    """In the add-on, with no host given: the Supervisor tells which broker to use, and how."""

    TOLD: ClassVar = ("host", "port", "tls", "username", "password")

    supervisor_url: str
    token: SecretStr


class HomeAssistantSettings(Section):
    discovery: v.Flag = setting(True, "Announce the meters to Home Assistant.")
    prefix: v.Topic = setting("homeassistant", "Home Assistant's discovery prefix.")


class WebSettings(Section):
    port: v.TcpPort | None = setting(None, "Serve the web page here.", "off")
    host: v.Host = setting("127.0.0.1", "The address to listen on. Any but loopback needs `web.password`.")
    password: v.Secret | None = setting(None, "Asked for on every route, with any user name.")


class IngressWebSettings(WebSettings):
    """In the add-on, where the page is served only to Home Assistant, which has logged the user in."""


class ProxySettings(Section):
    port: v.TcpPort | None = setting(None, "Let other programs read the meters by Modbus TCP here.", "off")
    host: v.Host = setting("127.0.0.1", "The address to listen on. Modbus has no login.")


class MeterEntry(Section):
    """A meter as the user gives it."""

    model: v.Model = setting(..., "A model's name or alias. Case, `-`, space and `_` do not matter.")
    port: v.BusPort = setting(..., "A device, `socket://host:port` or `modbus-tcp://host[:502]`.")
    address: v.Address | None = setting(None, "Its address on the bus.", "the model's")
    secondary_address: v.Text | None = setting(None, "M-Bus, instead of `address`: the 8-digit id.")
    name: v.Text | None = setting(None, "Free text, for display.", "from the id")
    baud: v.Baud | None = setting(None, "The line's speed.", "the model's")
    format: v.SerialFormat | None = setting(None, "Data bits, parity and stop bits: `8E1`.", "the model's")
    interval: v.Seconds = setting(GROUP_SECONDS["live"], "Seconds between reads of the `live` group.")
    groups: v.Groups = setting((("default", None),), "What to read, and how often.", "`default`")
    access: v.Level = setting(Access.READ, "What may be written: `read`, `operate`, `configure` or `full`.")
    clock_sync: v.Flag = setting(False, "Set the clock when it is more than 5 s off. Needs `operate`.")
    timeout: v.Timeout | None = setting(None, "Seconds to a reply's first byte.", "adapts to the meter")
    gap: v.Gap | None = setting(None, "Seconds of extra silence before a request.", "the model's")
    max_read: v.Registers | None = setting(None, "The most registers in one request.", "the model's")
    max_power: v.Watts | None = setting(None, "W. Bounds how fast a counter can rise.", "the model's")
    reversed: v.Flag = setting(False, "The meter is wired backwards: turn its signs and directions.")
    ct_ratio: v.Ratio = setting(1.0, "Multiplies currents, powers and energies: `40`, or `200/5`.")
    proxy_unit: v.Address | None = setting(None, "Its unit id in the proxy.", "its address")


class MeterSettings(MeterEntry):
    """A meter with its model's and its bus's defaults filled in."""

    id: str
    name: str
    address: int
    baud: int
    format: str
    intervals: dict[str, float]  # the chosen groups that the model has, and their seconds

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"<meter {self.id}: {self.model.name} at {self.address} on {self.port}>"

    __str__ = __repr__

    @property
    def profile(self) -> Profile:
        return self.model

    @property
    def unit_in_proxy(self) -> int:
        return self.address if self.proxy_unit is None else self.proxy_unit

    @property
    def line(self) -> Line:
        return Line(self.baud, self.format)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(frozen=True, hide_input_in_errors=True, validate_default=False)

    mqtt: MqttSettings = MqttSettings()
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    timezone: Zone = setting(UTC, "The zone that the meters' clocks show: `Europe/Madrid`.", "the host's")
    data_dir: v.Directory = setting(Path(), "Where the bridge keeps its state.", "the user's state directory")
    profiles_dir: v.Folder | None = setting(None, "The folder of your own meter profiles.")
    log_level: v.LogLevel = setting("info", "`debug`, `info`, `warning`, `error` or `critical`.")
    supervisor_url: v.Url = setting("http://supervisor", "Where the add-on asks for the broker.")
    counter_confirm: v.Seconds = setting(120.0, "Seconds a counter's fall or jump must last to be believed.")
    web: WebSettings = WebSettings()
    proxy: ProxySettings = ProxySettings()
    meters: dict[str, InstanceOf[MeterSettings]] = {}

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: PydanticBaseSettingsSource, *_: Any, **__: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # The stock sources forget where a value came from, pass over misspelt names and expand ${x}.
        return (init_settings,)

    @property
    def zone(self) -> tzinfo:
        return self.timezone

    @cached_property
    def buses(self) -> dict[Port, list[MeterSettings]]:
        buses: dict[Port, list[MeterSettings]] = {}
        for meter in self.meters.values():
            buses.setdefault(meter.port, []).append(meter)
        return buses


@cache
def sections() -> Mapping[str, type[Section]]:
    kinds = {name: field.annotation for name, field in Settings.model_fields.items()}
    return {
        name: kind for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, Section)
    }


@cache
def fields_of(section: str | None) -> Mapping[str, FieldInfo]:
    """What may be given in a section, in one of the `meters`, or (None) at the top."""
    if section is None:
        return Settings.model_fields
    return (MeterEntry if section == "meters" else sections()[section]).model_fields


def every_setting(meter: str) -> dict[tuple[str, ...], FieldInfo]:
    """By path, with `meter` for a meter's id."""
    found: dict[tuple[str, ...], FieldInfo] = {}
    for name, field in fields_of(None).items():
        if name == "meters" or name in sections():
            start = (name, meter) if name == "meters" else (name,)
            found |= {(*start, key): inner for key, inner in fields_of(name).items()}
        else:
            found[name,] = field
    return found


def variable(key: tuple[str, ...]) -> str:
    return PREFIX + "__".join(key).upper()
