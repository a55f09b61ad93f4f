// How build.rs runs Verilator.
--cc --exe --top-module mesa_top -CFLAGS -fPIC

// Loops over wide numbers make far less code than their unrolled form, and run as fast.
-O3 --inline-mult 2000 --expand-limit 8 -fno-dfg

sharing.vlt
-F ../rtl/files.f
