FROM python:3.12-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/longlift && /opt/longlift/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
RUN useradd --create-home --uid 10001 longlift
COPY --from=build /opt/longlift /opt/longlift
ENV PATH=/opt/longlift/bin:$PATH
USER longlift
WORKDIR /home/longlift
EXPOSE 8000
CMD ["longlift", "serve", "--host", "0.0.0.0"]
