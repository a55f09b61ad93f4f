//! What the fuzz targets share.

/// Makes a fuzz target of `check`. Built without `cargo fuzz`, the program needs no C++ compiler,
/// and runs `check` on the files that it is given.
#[macro_export]
macro_rules! target {
    ($check:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|input: &[u8]| $check(input));

        #[cfg(not(fuzzing))]
        fn main() -> std::io::Result<()> {
            std::env::args_os().skip(1).try_for_each(|path| Ok($check(&std::fs::read(path)?)))
        }
    };
}
