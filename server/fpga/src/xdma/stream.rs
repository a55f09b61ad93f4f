//! A thread for one direction of DMA. Transfers block, and can be neither polled nor cut short.

use std::{
    io::{self, ErrorKind},
    mem::MaybeUninit,
    ptr,
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use zeroize::Zeroize;

use super::{Node, Nodes};

/// An open stream node, and the one page that its transfers go through.
pub(super) struct Stream<N: Nodes> {
    nodes: N,
    node: Node,
    /// Closed after an error, which may have stopped the DMA engine.
    file: Option<N::File>,
    page: Box<Page>,
    timeout: Duration,
}

/// A transfer within one page takes one descriptor, which the XDMA driver never splits or pads.
#[repr(align(4096))]
struct Page([u8; 4096]);

impl<N: Nodes> Stream<N> {
    /// Opens the node. To open it again later, it will wait up to `timeout` for a busy device.
    pub(super) fn open(nodes: &N, node: Node, timeout: Duration) -> io::Result<Self> {
        let (file, page) = (Some(nodes.open(node)?), Box::new(Page([0; 4096])));
        Ok(Self { nodes: nodes.clone(), node, file, page, timeout })
    }

    /// Moves to a thread that serves jobs until their sender is dropped.
    pub(super) fn spawn<Job: Send + 'static>(
        mut self,
        mut serve: impl FnMut(&mut Self, Job) + Send + 'static,
    ) -> io::Result<mpsc::Sender<Job>> {
        let (sender, jobs) = mpsc::channel();
        thread::Builder::new().name("fpga-dma".into()).spawn(move || {
            block_signals();
            jobs.into_iter().for_each(|job| serve(&mut self, job));
        })?;
        Ok(sender)
    }

    /// Runs one transfer through the first `len` bytes of the page.
    pub(super) fn transfer<T>(
        &mut self,
        len: usize,
        transfer: impl FnOnce(&mut N::File, &mut [u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut file = self.file.take().map_or_else(|| self.reopen(), Ok)?;
        let outcome = transfer(&mut file, &mut self.page.0[..len]);
        self.page.0[..len].zeroize();
        self.file = outcome.is_ok().then_some(file);
        outcome
    }

    fn reopen(&self) -> io::Result<N::File> {
        let start = Instant::now();
        let is_busy = |error: &io::Error| error.kind() == ErrorKind::ResourceBusy;
        loop {
            match self.nodes.open(self.node) {
                Err(error) if is_busy(&error) && start.elapsed() < self.timeout => {
                    thread::sleep(Duration::from_millis(10));
                }
                outcome => return outcome,
            }
        }
    }
}

/// A signal to this thread would abort its transfer, as if it had timed out.
#[allow(unsafe_code)]
fn block_signals() {
    let mut all = MaybeUninit::uninit();
    // SAFETY: the first call initialises the set, and the second only reads it.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), ptr::null_mut());
    }
}
