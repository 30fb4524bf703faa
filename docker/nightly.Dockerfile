FROM python:3.12-slim-bookworm
# The system's psql and pg_dump speak TLS, which those in the wheel do not.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends postgresql-client \
    && rm -rf /var/lib/apt/lists/*
RUN --mount=type=bind,target=/source,rw pip install --no-cache-dir /source
RUN useradd --create-home heliolinc && install --directory --owner heliolinc /cache
COPY --chmod=755 docker/nightly.sh /usr/local/bin/heliolinc-nightly
USER heliolinc
ENV NUMBA_CACHE_DIR=/cache
RUN heliolinc-db compile
ENTRYPOINT ["heliolinc-nightly"]
CMD ["/incoming"]
