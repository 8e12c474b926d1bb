# The last stage is the proxy. For the origin stub: docker build --target stub .
FROM golang:1.26-alpine AS build
WORKDIR /src
COPY . .
# What `herdgate --version` prints. The build context has no git history.
ARG VERSION
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    CGO_ENABLED=0 go build -trimpath -tags grpcnotrace -ldflags "-X main.stamp=$VERSION" -o /out/ . ./origin-stub

FROM alpine:3.22 AS stub
COPY --from=build /out/origin-stub /usr/local/bin/
USER 65532:65532
EXPOSE 8000
ENTRYPOINT ["origin-stub"]
CMD ["-listen", ":8000"]

FROM alpine:3.22 AS herdgate
COPY --from=build /out/herdgate /usr/local/bin/
USER 65532:65532
EXPOSE 8080 9180
ENTRYPOINT ["herdgate"]
