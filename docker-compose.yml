# A master, workers and a supervised example job. See docs/containers.md.
#   echo "MILLRACE_SECRET=$(openssl rand -hex 32)" > .env
#   docker compose up --build --detach --scale worker=3

x-millrace: &millrace
  image: millrace:local
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    MILLRACE_SECRET: ${MILLRACE_SECRET:?set it to the output of openssl rand -hex 32}

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 30s

services:
  master:
    <<: *millrace
    build: .
    command: [master, --host=0.0.0.0, --advertise-host=master, --webui-port=8080, --recovery-dir=/var/lib/millrace]
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["master:/var/lib/millrace"]
    healthcheck:
      <<: *health
      test: [CMD, node, -e, "fetch('http://127.0.0.1:8080/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]

  # Replicas share one name, so each advertises its own address.
  worker:
    <<: *millrace
    command:
      - worker
      - millrace://master:7077
      - --host=0.0.0.0
      - --webui-port=8081
      - --cores=${WORKER_CORES:-2}
      - --memory=${WORKER_MEMORY:-2g}
      - --work-dir=/var/lib/millrace
    restart: unless-stopped
    stop_grace_period: 90s
    deploy:
      replicas: 2
    volumes: ["checkpoints:/data", /var/lib/millrace]
    depends_on:
      master:
        condition: service_healthy
    healthcheck:
      <<: *health
      test: [CMD, node, -e, "fetch('http://127.0.0.1:8081/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]

  # Hands the job to the master, unless the master has it from an earlier `up`, and ends.
  example:
    <<: *millrace
    entrypoint: [sh, -c]
    command:
      - >-
        millrace status --master millrace://master:7077 > /tmp/status &&
        { grep -E '^driver-.* word-totals .*(RUNNING|WAITING)' /tmp/status ||
        millrace submit --master millrace://master:7077 --deploy-mode cluster --supervise
        --driver-memory 512m --executor-memory 512m --total-executor-cores 2
        examples/word-totals.ts /data; }
    restart: on-failure
    depends_on:
      master:
        condition: service_healthy

volumes:
  master:
  checkpoints:
