# The plain container and the Home Assistant add-on. BASE needs Python 3.11 or later, with venv.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
ENV PATH=/opt/meter2mqtt/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY requirements.txt ./
# Wheels only, so that no compiler is needed.
RUN python3 -m venv /opt/meter2mqtt \
    && pip install --no-deps --only-binary :all: --requirement requirements.txt
COPY . .
RUN pip install --no-deps . \
    && pip check \
    && pip uninstall --yes pip setuptools \
    && find /opt/meter2mqtt \( -name test -o -name tests -o -name 'test_*' \) -prune -exec rm -r {} + \
    && install -m 644 packaging/entrypoint.py /opt/meter2mqtt/

FROM ${BASE}
LABEL org.opencontainers.image.title="meter2mqtt" \
      org.opencontainers.image.description="Wired electricity meters on MQTT and in Home Assistant" \
      org.opencontainers.image.licenses="MIT"
COPY --from=build /opt/meter2mqtt /opt/meter2mqtt
ENV PATH=/opt/meter2mqtt/bin:$PATH METER2MQTT_DATA_DIR=/data PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /data --shell /usr/sbin/nologin meter2mqtt \
    && install -d -o meter2mqtt -g meter2mqtt /data
# No VOLUME: `buildah run` would lay it over a folder that is mounted there.
# No USER: only root can read the add-on's options. Outside the add-on, the entry point gives up root.
ENTRYPOINT ["/opt/meter2mqtt/bin/python", "/opt/meter2mqtt/entrypoint.py"]
CMD ["run"]
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s --retries=3 CMD ["meter2mqtt", "health"]
