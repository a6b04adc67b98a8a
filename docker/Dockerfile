# From the top of the checkout: docker build -f docker/Dockerfile -t streamsep .
# BASE is any Debian image in which python3 is 3.11 or later and has its venv module.
ARG BASE=python:3.12-slim-bookworm

FROM ${BASE} AS build
COPY pyproject.toml README.md /src/
COPY streamsep /src/streamsep
RUN python3 -m venv /opt/streamsep \
    && /opt/streamsep/bin/pip install --no-cache-dir "/src[monitor]" \
    && /opt/streamsep/bin/pip uninstall --yes pip setuptools \
    && find /opt/streamsep -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libportaudio2 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home --groups audio streamsep \
    && install -d -o streamsep /data \
    && install -d -m 1777 /var/cache/streamsep
COPY --from=build /opt/streamsep /opt/streamsep
COPY docker/for-this-cpu.sh docker/healthcheck.py /opt/streamsep/
ENV PATH=/opt/streamsep/bin:$PATH NUMBA_CACHE_DIR=/var/cache/streamsep
USER 1000
WORKDIR /data
# numba ignores a cache that it cannot write to, and the container may be run with any --user.
RUN umask 0 && sh /opt/streamsep/for-this-cpu.sh python -c \
    "from streamsep._live.warm_up import compile_kernels; compile_kernels()"

HEALTHCHECK --interval=15s --timeout=10s --start-period=120s CMD ["python", "/opt/streamsep/healthcheck.py"]
ENTRYPOINT ["sh", "/opt/streamsep/for-this-cpu.sh", "streamsep"]
CMD ["serve"]
