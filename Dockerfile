FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 \
    REGIMEVOL_CACHE_DIR=/home/regimevol/kernels

RUN useradd --create-home --uid 10001 regimevol

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src

USER regimevol
WORKDIR /home/regimevol

# Kernels are compiled for this machine's processor. On another, a worker compiles them once more.
RUN python -P -c "from worker.warmup import warm_up; warm_up()"

EXPOSE 8000
CMD ["regimevol", "api", "--host", "0.0.0.0"]
