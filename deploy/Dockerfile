# From the repository's root: docker build -f deploy/Dockerfile -t pitwatch .
FROM python:3.11-slim-bookworm AS build
# For any dependency that has no wheel for this platform.
RUN apt-get update && apt-get install -y --no-install-recommends build-essential
COPY . /src
RUN python -m venv /opt/pitwatch \
    && /opt/pitwatch/bin/pip install --no-cache-dir -c /src/constraints.txt /src

FROM python:3.11-slim-bookworm
COPY --from=build /opt/pitwatch /opt/pitwatch
ENV PATH=/opt/pitwatch/bin:$PATH
USER 10001:10001
# The board, and the processor's metrics.
EXPOSE 8480 9464
ENTRYPOINT ["pitwatch"]
CMD ["--help"]
