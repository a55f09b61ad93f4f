//! The usual CPU backend: MESA's pipeline on a kernel, with one task for each row of lanes.

use std::sync::Arc;

use paillierd_kernel::{Kernel, Kind, ShareKernel};

use crate::{Backend, Operation, Prepared};

pub(crate) struct Lanes(pub(crate) Kind);

impl Backend for Lanes {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn prepare(&self, operation: Operation) -> Option<Box<dyn Prepared>> {
        Some(match operation {
            Operation::Decrypt(key) => Box::new(Arc::new(Kernel::new(self.0, key)?)),
            Operation::PartialDecrypt(share) => {
                Box::new(Arc::new(ShareKernel::new(self.0, share)?))
            }
        })
    }
}
