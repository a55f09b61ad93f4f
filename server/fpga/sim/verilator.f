// How build.rs runs Verilator.
--cc --exe --top-module mesa_top -CFLAGS -fPIC

// Operations on numbers of up to 80 words are faster unrolled, which covers the 2048-bit build.
-O3 --inline-mult 2000 --expand-limit 80

sharing.vlt
-F ../rtl/files.f
