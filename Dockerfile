FROM python:3.13-slim AS build
COPY . /source
RUN python -m venv /opt/rooftop-scada \
    && /opt/rooftop-scada/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.13-slim
RUN useradd --system --uid 10001 --groups dialout scada && install -d -o scada /data
COPY --from=build /opt/rooftop-scada /opt/rooftop-scada
ENV PATH=/opt/rooftop-scada/bin:$PATH
USER scada
WORKDIR /data
VOLUME /data
EXPOSE 8000
# A device that is down must not mark the container unhealthy, so any answer will do.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/api/v1/health', timeout=5)"]
ENTRYPOINT ["scada"]
CMD ["run", "/etc/rooftop-scada/site.toml"]
