# A broker, a made-up feed of eight series, and two workers that share it.
name: copstream

x-copstream: &copstream
  build:
    context: ..
    dockerfile: docker/Dockerfile
  depends_on:
    broker:
      condition: service_healthy

services:
  broker:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://broker:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server broker:9092 --list
      interval: 5s
      timeout: 20s
      retries: 20

  feed:
    <<: *copstream
    entrypoint: [sh, -c]
    command:
      - >-
        python /opt/examples/tide.py 1000000 --rate 200 --keys 8 |
        copstream feed - kafka://broker:9092/ticks --key key

  worker:
    <<: *copstream
    command: >-
      run kafka://broker:9092/ticks --group demo --prefix 1,3,2,4
      --sink kafka://broker:9092/events --sink -
    restart: on-failure  # until the feed has made its topic
    stop_grace_period: 30s
    deploy:
      replicas: 2
