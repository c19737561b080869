"""What to check when a meter does not answer."""

from bridge.links.ports import PortKind
from bridge.polling.driver import Driver, NoReply
from bridge.settings import MeterSettings

_OTHER_GATEWAY = {
    ("modbus", PortKind.SOCKET): "If the gateway speaks Modbus TCP, write modbus-tcp:// instead.",
    ("modbus", PortKind.MODBUS_TCP): "If the gateway is a transparent one, write socket:// instead.",
}


def no_answer(settings: MeterSettings, driver: Driver, silence: NoReply) -> str:
    contact, instead = driver.contact, f" ({silence})" if str(silence) else ""
    sentences = (
        f"No answer from {contact} on {settings.port}{instead}. Check the wiring (on RS-485, A and B "
        "may be swapped), the meter's power and address, and its baud rate and parity: "
        f"{contact.line} is expected.",
        driver.profile.no_answer_hint,
        _OTHER_GATEWAY.get((driver.profile.protocol, settings.port.kind)),
    )
    return " ".join(filter(None, sentences))
