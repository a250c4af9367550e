FROM python:3.13-slim
COPY server.py /
STOPSIGNAL SIGINT
CMD ["python3", "-u", "/server.py"]
