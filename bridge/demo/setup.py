"""The demo's meters and settings, kept apart from a real installation's, and what it tells the user."""

import re
import shlex
import shutil
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from bridge.data_dir import PREFIX
from bridge.demo.ports import free_port
from bridge.errors import UsageError
from bridge.settings import Settings, load_settings, variables
from bridge.settings.mistakes import Mistakes
from bridge.simulator.server import LOOPBACK
from devices.catalogue import find_profile
from devices.memory import memory_of
from devices.profile import Profile
from devices.textfile import FileError

MODELS = ("saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c", "socomec_countis_e45")
# The client id, the bridge's status and the ids in Home Assistant all derive from this.
BASE_TOPIC = "meter2mqtt_demo"

_ALWAYS_TAKEN = rf"TZ|{PREFIX}TIMEZONE"
_TAKEN_FOR_A_BROKER = (
    rf"{PREFIX}(MQTT__(PORT|USERNAME|PASSWORD|TLS|(PASSWORD|CA|CERT|KEY)_FILE)|HOME_ASSISTANT__\w+)"
)


def demo_profiles() -> dict[str, Profile]:
    """By meter id."""
    return {f"demo_{profile.manufacturer.lower()}": profile for profile in map(find_profile, MODELS)}


def users_variables(environ: Mapping[str, str], env_file: str | None, broker: str | None) -> dict[str, str]:
    """The few that the demo takes from the user: never meters, data_dir, base_topic or client_id."""
    mistakes = Mistakes()
    try:
        from_file = variables.from_file(Path(env_file), mistakes) if env_file else []
    except FileError as error:
        raise UsageError(str(error)) from None
    mistakes.raise_any()
    taken = _ALWAYS_TAKEN if broker is None else f"{_ALWAYS_TAKEN}|{_TAKEN_FOR_A_BROKER}"
    given = (*((item.name, item.value) for item in from_file), *environ.items())
    kept = {name.upper(): value for name, value in given if value and re.fullmatch(taken, name.upper())}
    return kept if broker is None else kept | broker_variables(broker)


def broker_variables(text: str) -> dict[str, str]:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text and parts.port != 0 and not re.search(r"[@\s]", text):
            port = {f"{PREFIX}MQTT__PORT": str(parts.port)} if parts.port else {}
            return {f"{PREFIX}MQTT__HOST": parts.hostname} | port
    except ValueError:
        pass
    raise UsageError(
        "--mqtt takes HOST or HOST:PORT, as in --mqtt broker.lan:1883. "
        f"A login goes in {PREFIX}MQTT__USERNAME and {PREFIX}MQTT__PASSWORD."
    )


def demo_settings(given: Mapping[str, str], ports: Mapping[str, str], data_dir: str) -> Settings:
    ours = {"MQTT__BASE_TOPIC": BASE_TOPIC, "DATA_DIR": data_dir, "WEB__PORT": str(free_port())}
    for meter, profile in demo_profiles().items():
        entry = {
            "MODEL": profile.name,
            "PORT": ports[meter],
            "NAME": f"Demo {profile.manufacturer}",
            # Writing a tariff schedule needs more.
            "ACCESS": "configure" if memory_of(profile).documents else "operate",
            "GROUPS": "default,live:1,energy:2",
        }
        ours |= {f"METERS__{meter.upper()}__{name}": value for name, value in entry.items()}
    return load_settings(environ={**given, **{PREFIX + name: value for name, value in ours.items()}})


def as_typed(program: str) -> str:
    """How to start one of this environment's programs. After script/demo, none is on the PATH."""
    ours = shutil.which(program, path=sysconfig.get_path("scripts"))
    if ours is None or ours == shutil.which(program):
        return program
    path, here = Path(ours), Path.cwd()
    return shlex.quote(str(path.relative_to(here)) if here in path.parent.parents else ours)


def advice(settings: Settings, is_embedded: bool) -> str:
    mqtt = settings.mqtt
    where = f"-p {mqtt.port}" if mqtt.host == LOOPBACK else f"-h {shlex.quote(mqtt.host)} -p {mqtt.port}"
    with_tariff = next(
        meter.id
        for meter in settings.meters.values()
        if "tariff" in meter.profile.fields and meter.profile.fields["tariff"].access
    )
    login = ", adding your login and TLS options" if mqtt.username or mqtt.tls else ""
    program = as_typed("meter2mqtt")
    broker = "a built-in broker" if is_embedded else "the broker"
    lines = [
        f"The bridge reads {len(settings.meters)} simulated meters into {broker} at {mqtt.host}:{mqtt.port}.",
        *(
            []
            if is_embedded
            else ["What it publishes there, for Home Assistant too, is removed when it ends."]
        ),
        "",
        f"Open its web page: http://{settings.web.host}:{settings.web.port}/",
        f"Subscribe, and change a tariff, from another terminal{login}:",
        f"  mosquitto_sub {where} -v -t '{BASE_TOPIC}/#'",
        f"  mosquitto_pub {where} -t {BASE_TOPIC}/{with_tariff}/set/tariff -m T2",
        f"Go on to a real meter (`{program} models` lists the models):",
        f"  {PREFIX}MQTT__HOST=broker.lan {PREFIX}METERS__MAIN__MODEL={MODELS[0]} \\",
        f"  {PREFIX}METERS__MAIN__PORT=/dev/ttyUSB0 {program} run",
        "",
    ]
    return "\n".join(lines)
