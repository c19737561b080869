"""The readings and each bus's health, for Prometheus. What has no valid value has no sample."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge.web import documents
from bridge.web.site import Site
from devices.wire_types import Form

_TRAFFIC = {
    "requests": "Requests sent to the meter.",
    "timeouts": "Requests with no reply.",
    "bad_frames": "Replies that were damaged.",
}


class Metrics(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site

    def collect(self) -> Iterator[Metric]:
        yield from self._readings()
        yield from self._meters()
        yield from self._buses()
        yield GaugeMetricFamily(
            "meter2mqtt_broker_up", "1 while the broker is connected.", not self._site.broker_problem()
        )

    def _readings(self) -> Iterator[Metric]:
        # The key is a label: as names, a counter `x` and a counter `x_total` would be the same.
        by_key = ("meter", "key", "unit")
        values = GaugeMetricFamily("meter2mqtt_value", "A reading.", labels=by_key)
        counters = CounterMetricFamily("meter2mqtt_counter", "A counter, continued.", labels=by_key)
        coded = GaugeMetricFamily("meter2mqtt_state", "A coded value.", labels=("meter", "key", "state"))
        for name, watch in self._site.watches.items():
            for field in watch.fields():
                state, value = watch.states.get(field.group), watch.value(field)
                labels = name, field.key, watch.unit(field)
                if state and field.key in state.continued:
                    if (continued := state.continued[field.key]) is not None:
                        counters.add_metric(labels, continued)
                elif isinstance(value, int | float):
                    values.add_metric(labels, value)
                elif isinstance(value, str) and field.form is Form.LABEL:
                    coded.add_metric((name, field.key, value), 1)
        yield from (values, counters, coded)

    def _meters(self) -> Iterator[Metric]:
        by_meter = ("meter", "port")
        meters = {(name, str(w.meter.settings.port)): w.meter for name, w in self._site.watches.items()}
        up = GaugeMetricFamily("meter2mqtt_meter_up", "1 while the meter answers.", labels=by_meter)
        for labels, meter in meters.items():
            up.add_metric(labels, bool(meter.online))
        yield up
        for name, description in _TRAFFIC.items():
            counter = CounterMetricFamily(f"meter2mqtt_{name}", description, labels=by_meter)
            for labels, meter in meters.items():
                counter.add_metric(labels, getattr(meter.driver.traffic, name))
            yield counter

    def _buses(self) -> Iterator[Metric]:
        up = GaugeMetricFamily("meter2mqtt_bus_up", "0 while the port cannot be opened.", labels=["port"])
        load = GaugeMetricFamily("meter2mqtt_bus_load_ratio", "How busy the line is.", labels=["port"])
        for bus in documents.buses(self._site):
            up.add_metric([bus["port"]], not bus["problem"])
            load.add_metric([bus["port"]], bus["load"])
        yield from (up, load)
