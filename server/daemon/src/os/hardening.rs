//! Keeps secrets from outliving their use: no core dumps, and a heap that is wiped as it is freed.
//!
//! Keys and plaintexts pass through buffers that we do not own (GMP's, rustls's, HTTP/2's). The
//! allocator is the one place that sees them all.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::{io, process, ptr};

use gmp_mpfr_sys::gmp;
use rustix::process::{Resource, Rlimit, setrlimit};

/// Call this first, before there is a second thread or a GMP integer.
pub fn apply() -> io::Result<()> {
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?;
    // The limit does not bind a kernel that pipes cores to a program. This does, and it also
    // keeps the user's other processes from attaching.
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;

    // A write past a limit on the size of files then fails as on a full disk, and kills nothing.
    // SAFETY: no handler is installed, so no code of ours runs on the signal.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };

    // SAFETY: no other thread runs, and GMP holds no block from its previous functions.
    unsafe { gmp::set_memory_functions(Some(gmp_allocate), Some(gmp_reallocate), Some(gmp_free)) };

    // Left alone, glibc raises these thresholds until every arena keeps the largest requests that
    // it ever held. Fixed, they recycle the buffers of ordinary chunks and give the rest back.
    // SAFETY: mallopt takes no pointers, and no other thread is allocating.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
    Ok(())
}

#[global_allocator]
static HEAP: Wiping<System> = Wiping(System);

/// Zeroes every block before freeing it. The provided `realloc` moves through `dealloc`, so a
/// buffer that grows leaves no copy behind either.
struct Wiping<A>(A);

// SAFETY: every block comes from the inner allocator, and returns to it with the same layout.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Wiping<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's guarantees pass on unchanged.
        unsafe { self.0.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller owns these `layout.size()` bytes, which the inner allocator gave.
        unsafe {
            block.write_bytes(0, layout.size());
            // The optimiser must assume that this reads the zeros, so it cannot drop them.
            std::arch::asm!("/* {} */", in(reg) block, options(nostack, preserves_flags));
            self.0.dealloc(block, layout);
        }
    }
}

extern "C" fn gmp_allocate(size: usize) -> *mut c_void {
    // SAFETY: the layout's size is not zero.
    let block = unsafe { HEAP.alloc(gmp_layout(size)) };
    if block.is_null() {
        // GMP has no way to fail.
        process::abort();
    }
    block.cast()
}

unsafe extern "C" fn gmp_reallocate(old: *mut c_void, size: usize, new_size: usize) -> *mut c_void {
    let new = gmp_allocate(new_size);
    // SAFETY: GMP passes a block of ours with its size, and the new block is a different one.
    unsafe {
        ptr::copy_nonoverlapping(old.cast::<u8>(), new.cast(), size.min(new_size));
        gmp_free(old, size);
    }
    new
}

unsafe extern "C" fn gmp_free(block: *mut c_void, size: usize) {
    // SAFETY: GMP passes a block from `gmp_allocate`, with the size that it asked for.
    unsafe { HEAP.dealloc(block.cast(), gmp_layout(size)) }
}

/// Aligned as malloc would.
fn gmp_layout(size: usize) -> Layout {
    Layout::from_size_align(size.max(1), 16).unwrap_or_else(|_| process::abort())
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    /// Remembers what each block held when it came back.
    #[derive(Default)]
    struct Spy(RefCell<Vec<Vec<u8>>>);

    // SAFETY: it defers to the system's allocator.
    unsafe impl GlobalAlloc for Spy {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            // SAFETY: the caller's guarantees pass on unchanged.
            unsafe { System.alloc_zeroed(layout) }
        }

        unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
            // SAFETY: the block is initialised, and live until the second line.
            unsafe {
                self.0.borrow_mut().push(std::slice::from_raw_parts(block, layout.size()).into());
                System.dealloc(block, layout);
            }
        }
    }

    #[test]
    fn blocks_are_wiped_when_moved_and_when_freed() {
        let heap = Wiping(Spy::default());
        // SAFETY: each block is used within its size, and freed once with its own layout.
        unsafe {
            let small = heap.alloc(gmp_layout(40));
            small.write_bytes(0xAB, 40);
            let large = heap.realloc(small, gmp_layout(40), 100);
            assert_eq!(*large.add(39), 0xAB);
            heap.dealloc(large, gmp_layout(100));
        }
        assert_eq!(*heap.0.0.borrow(), [vec![0; 40], vec![0; 100]]);
    }
}
