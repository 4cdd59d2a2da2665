# The LRF as a LoST server:
#
#   docker compose -f compose.yaml -f lost.yaml up --build
#
# In network.toml, add lost = "0.0.0.0:8093" under [listen], and the PSAPs with their places.
services:
  emergency:
    ports: ["127.0.0.1:8093:8093/tcp"]
