ARG BUILDER=rust:1
FROM ${BUILDER} AS build
WORKDIR /source
COPY . .
# Naming the target keeps the flag away from build scripts and macros, which cannot be static.
RUN target="$(rustc -vV | sed -n 's/^host: //p')" \
    && RUSTFLAGS="-C target-feature=+crt-static" cargo build --release --locked --target "$target" --bin qdpj \
    && cp "target/$target/release/qdpj" /qdpj

FROM scratch
COPY --from=build /qdpj /qdpj
USER 65532:65532
ENTRYPOINT ["/qdpj"]
