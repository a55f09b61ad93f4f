//! The device nodes of Xilinx's XDMA driver.

use std::{
    fs::File,
    io::{self, Read, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::PathBuf,
};

/// One card's device nodes. A path such as `/dev/xdma0` names real ones.
pub trait Nodes: Clone + Send + 'static {
    /// An open node.
    type File: Read + Write + FileExt + Send;

    /// Opens one.
    fn open(&self, node: Node) -> io::Result<Self::File>;
}

/// The nodes that the transport uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// The AXI-Lite registers.
    User,
    /// The stream from the host to the card.
    H2c,
    /// The stream from the card to the host. Only one file at a time can have it open.
    C2h,
}

impl Nodes for PathBuf {
    type File = File;

    fn open(&self, node: Node) -> io::Result<File> {
        let mut options = File::options();
        let (suffix, options) = match node {
            Node::User => ("_user", options.read(true).write(true)),
            Node::H2c => ("_h2c_0", options.write(true)),
            // To this node the flag means that a read ends at TLAST.
            Node::C2h => ("_c2h_0", options.read(true).custom_flags(libc::O_TRUNC)),
        };
        let mut path = self.clone().into_os_string();
        path.push(suffix);
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot open {}: {error}", path.display()))
        };
        options.open(&path).map_err(explain)
    }
}
