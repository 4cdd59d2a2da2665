# SIP over WebSocket, for browsers:
#
#   docker compose -f compose.yaml -f websocket.yaml up --build
#
# In network.toml, add ws = "0.0.0.0:8092" under [listen]. For wss = "0.0.0.0:8443", add tls.yaml too.
services:
  edge:
    ports:
      - "${SIP_ADDRESS:-127.0.0.1}:8092:8092/tcp"
      - "${SIP_ADDRESS:-127.0.0.1}:8443:8443/tcp"
