services:
  mqtt:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mqtt:/mosquitto/data

  assistant:
    image: homeassistant/home-assistant:stable
    restart: unless-stopped
    ports: ["8123:8123"]
    volumes: ["./assistant:/config"]

  flows:
    image: nodered/node-red:4.0
    restart: unless-stopped
    ports: ["127.0.0.1:1880:1880"]
    volumes: ["flows:/data"]

volumes:
  flows:
