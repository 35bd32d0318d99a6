//! Generates the gRPC code with protox, so that building needs no protoc.

use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let names = ["link", "control", "operator"].map(|name| format!("qdpj/v1/{name}.proto"));
    let files = protox::compile(names, ["proto"])?;
    // Reflection serves these from the program itself, which has no use for the comments.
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
        // It is not stored, so that a node's journal keeps its format.
        .field_attribute(".qdpj.v1.Allocation.message", "#[serde(skip)]")
        .codec_path("crate::codec::SmallCodec");
    // These are also stored, in a node's result, its checkpoints and its journal.
    for message in ["Outcome", "Record", "LinkMeter", "Allocation"] {
        builder = builder.type_attribute(
            format!(".qdpj.v1.{message}"),
            "#[derive(serde::Serialize, serde::Deserialize)] #[serde(default)]",
        );
    }
    // It is about one process, and so is no part of a checkpoint.
    builder = builder.field_attribute(".qdpj.v1.Outcome.stalled_seconds", "#[serde(skip)]");
    Ok(builder.compile_fds(files)?)
}
