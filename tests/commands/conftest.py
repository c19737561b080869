import pytest

from tests.support.wait import wait_for


class Site:
    """A running bridge whose meters each have a line of their own."""

    def __init__(self, subscriber):
        self.subscriber, self.lines, self.bridge = subscriber, {}, None

    def send(self, meter, key, payload, verb="set"):
        """The next result."""
        mark = self.subscriber.mark()
        self.subscriber.publish(f"meter2mqtt/{meter}/{verb}/{key}", payload)
        return self.subscriber.wait_json(f"meter2mqtt/{meter}/result", since=mark)

    def written(self, meter, key, payload):
        """The result, and the frames that were written for it."""
        line = self.lines[meter]
        before = len(line.writes)
        result = self.send(meter, key, payload)
        return result, [request.frame for request in line.writes[before:]]

    def results(self, meter, count, since=0):
        topic = f"meter2mqtt/{meter}/result"
        wait_for(lambda: len(self.subscriber.on(topic, since)) >= count, what=f"{count} results")
        return [message.json for message in self.subscriber.on(topic, since)]


@pytest.fixture
def site(make_line, bridge, subscriber):
    """site(id=FakeMeter or (FakeMeter, settings), …), returned once every meter has published."""

    def start(zone="UTC", kind="socket", env=None, **meters):
        running, settings = Site(subscriber), {}
        for name, meter in meters.items():
            meter, more = meter if isinstance(meter, tuple) else (meter, {})
            running.lines[name] = make_line(meter, kind=kind)
            settings[name] = running.lines[name].settings(**{"access": "full"} | more)
        running.bridge = bridge({"timezone": zone, "log_level": "debug", "meters": settings}, env)
        for name in meters:
            for topic in ("state/energy", "state/status"):
                subscriber.wait(f"meter2mqtt/{name}/{topic}")
        return running

    return start
