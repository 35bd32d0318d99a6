//! Generates the gRPC code with protox, so that building needs no protoc.

use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let names = ["link", "control", "operator"].map(|name| format!("qdpj/v1/{name}.proto"));
    let files = protox::compile(names, ["proto"])?;
    // The descriptors for gRPC reflection are compiled into the program, so their comments go.
    let mut bare = files.clone();
    for file in &mut bare.file {
        file.source_code_info = None;
    }
    std::fs::write(
        PathBuf::from(std::env::var("OUT_DIR")?).join("descriptors.bin"),
        bare.encode_to_vec(),
    )?;
    let mut builder = tonic_prost_build::configure()
        .bytes(".")
        .btree_map(".")
        .boxed(".qdpj.v1.Event.kind.outcome")
        // Storing this field would change the format of a node's journal.
        .field_attribute(".qdpj.v1.Allocation.message", "#[serde(skip)]")
        .codec_path("crate::codec::SmallCodec");
    // These messages are also stored: in a node's result, its checkpoints and its journal.
    for message in ["Outcome", "Record", "LinkMeter", "Allocation"] {
        builder = builder.type_attribute(
            format!(".qdpj.v1.{message}"),
            "#[derive(serde::Serialize, serde::Deserialize)] #[serde(default)]",
        );
    }
    // This field describes one process, so a checkpoint must not carry it over to the next.
    builder = builder.field_attribute(".qdpj.v1.Outcome.stalled_seconds", "#[serde(skip)]");
    Ok(builder.compile_fds(files)?)
}
