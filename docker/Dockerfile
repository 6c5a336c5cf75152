# From the root of a clone: docker build -f docker/Dockerfile -t copstream .
FROM python:3.12-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
WORKDIR /source
COPY pyproject.toml setup.py README.md LICENSE ./
COPY copstream copstream
ARG EXTRAS=kafka-codecs,mqtt,websocket,serve,xlsx
RUN python -m venv /opt/copstream \
    && COPSTREAM_BUILD=compiled /opt/copstream/bin/pip install --no-cache-dir ".[$EXTRAS]"

FROM python:3.12-slim
COPY --from=build /opt/copstream /opt/copstream
COPY examples/tide.py /opt/examples/tide.py
RUN useradd --uid 10001 --create-home copstream
ENV PATH=/opt/copstream/bin:$PATH
USER 10001
WORKDIR /home/copstream
ENTRYPOINT ["copstream"]
CMD ["--help"]
