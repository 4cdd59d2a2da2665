# The ports for peers and PSAPs:
#
#   docker compose -f compose.yaml -f trunk.yaml up --build
#
# In network.toml, set `trunk` and `held` under [listen]. For `trunk_tls`, add tls.yaml too.
# Peers and PSAPs are known by their source address, so set SIP_ADDRESS in .env: what comes to a
# port on loopback seems to come from the bridge's gateway.
services:
  edge:
    ports:
      - "${SIP_ADDRESS:-127.0.0.1}:5080:5080/udp"
      - "${SIP_ADDRESS:-127.0.0.1}:5080:5080/tcp"
      - "${SIP_ADDRESS:-127.0.0.1}:5081:5081/tcp"
  emergency:
    ports: ["${SIP_ADDRESS:-127.0.0.1}:8090:8090/tcp"]
