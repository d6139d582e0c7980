# One image for master, slaves, simulator and clients. See docs/containers.md.
# The base needs Python 3.11 or newer with `venv`, and `useradd`.
ARG BASE=python:3.11-slim
FROM ${BASE}

# A new volume takes its owner and mode from the folder that it is mounted on.
RUN useradd --create-home limbcast \
    && install -d -o limbcast -g limbcast -m 700 /keys/master /keys/slave /keys/client \
    && python3 -m venv /opt/limbcast
ENV PATH=/opt/limbcast/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 MUJOCO_GL=disable

ARG EXTRAS=sim
COPY . /source
# With a folder `wheels` in the context, the build takes everything from it and needs no network.
RUN cd /source \
    && if [ -d wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheels; fi \
    && pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}" \
    && install docker/make-keys /opt/limbcast/bin/

USER limbcast
WORKDIR /home/limbcast
ENTRYPOINT ["limbcast"]
CMD ["--help"]
