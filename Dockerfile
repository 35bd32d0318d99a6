ARG BUILDER=rust:1
FROM ${BUILDER} AS build
WORKDIR /source
COPY . .
RUN program="$(sh scripts/static-node "" qdpj)" && cp "$program" /qdpj

FROM scratch
COPY --from=build /qdpj /qdpj
USER 65532:65532
ENTRYPOINT ["/qdpj"]
