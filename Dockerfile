# The stock worker and ctl. The image has no PostgreSQL: set PERDURE_DATABASE_URL and PERDURE_NATS_URL.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/ ./cmd/worker ./cmd/ctl

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/ /usr/local/bin/
ENV PERDURE_LISTEN=0.0.0.0:7420
EXPOSE 7420
ENTRYPOINT ["worker"]
