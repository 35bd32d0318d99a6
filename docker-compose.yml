# Made by `qdpj export compose`. `docker compose up` solves, prints the summary, and ends.
# qdpj replaces this file only while the rest has the digest 4ec7d7146639470deb8d64ca
services:
  # Gives each node a volume with its own data and a new key. As root, it can hand them over.
  prepare:
    image: "qdpj:local"
    pull_policy: build
    build: { context: ".", args: ["BUILDER"] }
    command: ["compose-service", "prepare", "/work/topologies/ieee14.toml"]
    user: "0"
    network_mode: none
    security_opt: ["label=disable"]
    volumes:
      - .:/work:ro
      - node-1:/nodes/1
      - node-2:/nodes/2
      - node-3:/nodes/3
      - node-4:/nodes/4
      - node-5:/nodes/5
  # Waits for the nodes' results, and writes a run folder under runs/ for this folder's owner.
  collect:
    image: "qdpj:local"
    pull_policy: never
    command: ["compose-service", "collect", "/work/topologies/ieee14.toml"]
    user: "0"
    network_mode: none
    security_opt: ["label=disable"]
    working_dir: /work
    depends_on: { prepare: { condition: service_completed_successfully } }
    volumes:
      - .:/work
      - node-1:/nodes/1
      - node-2:/nodes/2
      - node-3:/nodes/3
      - node-4:/nodes/4
      - node-5:/nodes/5
  "bus1":
    image: "qdpj:local"
    pull_policy: never
    command: ["node", "--service", "--config", "/node"]
    user: "65532:65532"
    restart: on-failure:10
    depends_on: { prepare: { condition: service_completed_successfully } }
    volumes:
      - node-1:/node
  "bus2":
    image: "qdpj:local"
    pull_policy: never
    command: ["node", "--service", "--config", "/node"]
    user: "65532:65532"
    restart: on-failure:10
    depends_on: { prepare: { condition: service_completed_successfully } }
    volumes:
      - node-2:/node
  "bus3":
    image: "qdpj:local"
    pull_policy: never
    command: ["node", "--service", "--config", "/node"]
    user: "65532:65532"
    restart: on-failure:10
    depends_on: { prepare: { condition: service_completed_successfully } }
    volumes:
      - node-3:/node
  "bus6":
    image: "qdpj:local"
    pull_policy: never
    command: ["node", "--service", "--config", "/node"]
    user: "65532:65532"
    restart: on-failure:10
    depends_on: { prepare: { condition: service_completed_successfully } }
    volumes:
      - node-4:/node
  "bus8":
    image: "qdpj:local"
    pull_policy: never
    command: ["node", "--service", "--config", "/node"]
    user: "65532:65532"
    restart: on-failure:10
    depends_on: { prepare: { condition: service_completed_successfully } }
    volumes:
      - node-5:/node
volumes:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:
