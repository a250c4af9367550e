FROM python:3.13-slim
COPY server.py /app/
USER nobody
CMD ["python", "-u", "/app/server.py"]
