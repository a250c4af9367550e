services:
  proxy:
    image: nginx:1.26
    ports: [{ target: 80, published: "${PORT}", mode: host }]
    volumes: ["./proxy.conf:/etc/nginx/conf.d/default.conf:ro"]
    deploy: { mode: global, endpoint_mode: dnsrr }

  web:
    image: busybox:1.37
    init: true
    command: sh -c 'echo "$$VERSION" >/tmp/index.html && exec httpd -f -p 8000 -h /tmp'
    environment:
      VERSION: ${VERSION}
    healthcheck:
      test: wget -qO- http://127.0.0.1:8000/ | grep -v broken
      interval: 1s
    deploy: { replicas: 3, endpoint_mode: dnsrr }
