# From the repository's root: docker build -f docker/Dockerfile -t oceanvar-mini .
# The base needs glibc, and Python 3.11 or newer with venv.
ARG BASE=python:3.12-slim
FROM ${BASE}

# For a network that needs its own certificates: mount the bundle and name it here.
ARG PIP_CERT

COPY . /opt/source
RUN python3 -m venv /opt/oceanvar \
 && /opt/oceanvar/bin/pip install --no-cache-dir --only-binary :all: \
      -c /opt/source/requirements.lock "/opt/source[mpich]" \
 && install -m 755 /opt/source/docker/reproduce /usr/local/bin/ \
 && chmod -R a+rX /opt/source \
 && useradd --uid 1000 --non-unique --home-dir /data --no-create-home oceanvar \
 && install -d -m 1777 /data

# The image holds no compiled kernel. They are made on first use, for the processor that runs
# them, and kept below HOME, so a volume on /data keeps them along with the results.
ENV PATH=/opt/oceanvar/bin:$PATH HOME=/data
USER 1000
WORKDIR /data
CMD ["reproduce"]
