FROM python:3.11-slim-bookworm

ARG CMDSTAN_VERSION=2.37.0
ENV PYTHONUNBUFFERED=1 \
    PIP_NO_CACHE_DIR=1 \
    PATH=/opt/visitscreen/venv/bin:$PATH \
    CMDSTAN=/opt/visitscreen/cmdstan-${CMDSTAN_VERSION} \
    VISITSCREEN_DATA_DIR=/data

RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ make \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /opt/visitscreen visitscreen \
    && install --directory --owner visitscreen --mode 700 /data
USER visitscreen
WORKDIR /opt/visitscreen

# CmdStan takes minutes to build, so it has a layer that changes to the source leave alone.
COPY --chown=visitscreen constraints.txt source/
RUN python -m venv venv \
    && pip install --constraint source/constraints.txt cmdstanpy \
    && install_cmdstan --dir /opt/visitscreen --version ${CMDSTAN_VERSION} --cores 2

COPY --chown=visitscreen . source/
RUN pip install --constraint source/constraints.txt ./source \
    && rm -rf source \
    && python -c "from worker.programs.sources import compile_programs; compile_programs()"

EXPOSE 8000
ENTRYPOINT ["visitscreen"]
CMD ["serve", "--host", "0.0.0.0"]
