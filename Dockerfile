FROM golang:1.26.8-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /tideline ./cmd/tideline

# Alpine brings the root certificates, and wget for the health check.
FROM alpine:3.22.2
RUN adduser -D -H -u 10001 tideline && mkdir /data && chown tideline /data
COPY --from=build /tideline /usr/local/bin/tideline
USER 10001
ENV TIDELINE_DATA=/data TIDELINE_LISTEN=0.0.0.0:8080
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s CMD ["wget", "-q", "-O", "/dev/null", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["tideline"]
CMD ["serve"]
