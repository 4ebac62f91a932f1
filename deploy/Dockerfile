# A client outside the image needs the same version of Python. `make image` builds for yours; or, from the project's root:
# docker build -f deploy/Dockerfile --build-arg PYTHON=3.12 -t sensi .
ARG PYTHON=3.12
ARG BASE=python:${PYTHON}-slim
FROM ${BASE}

# Wheels leave these to the system. osmium needs expat, and SUMO all of them, even without its window.
# A base without apt must bring its own.
RUN if command -v apt-get >/dev/null; then \
        apt-get update -qq \
        && apt-get install -qq --no-install-recommends libatomic1 libexpat1 libgl1 libx11-6 libxext6 libxrender1 >/dev/null \
        && rm -rf /var/lib/apt/lists/*; \
    fi

COPY pyproject.toml constraints.txt README.md /source/
COPY sensi /source/sensi
RUN python3 -m venv /opt/sensi \
    && /opt/sensi/bin/pip install --no-cache-dir --quiet --constraint /source/constraints.txt \
        "/source[s3,osm,graphml,sumo,gis,omx,xlsx]" \
    && rm -rf /source \
    && useradd --uid 10001 --no-create-home --home-dir /tmp sensi

# Everything that Sensi writes, apart from the store, goes to /tmp, so the root may be read-only.
ENV PATH=/opt/sensi/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/kernels MPLCONFIGDIR=/tmp/matplotlib
USER 10001
WORKDIR /tmp
CMD ["sensi", "--help"]
