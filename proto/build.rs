//! Generates the gRPC code with protox, so that a build needs no protoc.

use std::{env, error::Error, fs, path::Path};

const PROTO: &str = "paillierd/v1/decryptor.proto";
/// Their `Debug` output is written by hand.
const SECRET: [&str; 4] =
    ["DecryptRequest", "DecryptResponse", "PartialDecryptRequest", "PartialDecryptResponse"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={PROTO}");
    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_source_info(true).open_file(PROTO)?;
    let descriptors = Path::new(&env::var("OUT_DIR")?).join("descriptors.bin");
    fs::write(descriptors, compiler.encode_file_descriptor_set())?;
    tonic_prost_build::configure()
        .bytes(".")
        // A program that implements the service still compiles when the service gains a call.
        .generate_default_stubs(true)
        .skip_debug(SECRET.map(|message| format!(".paillierd.v1.{message}")))
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
