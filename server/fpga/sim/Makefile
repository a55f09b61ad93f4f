# Archives what Verilator wrote, its runtime and the shim. build.rs runs this in Verilator's folder.

# Most of the time for a small file goes to the headers, so compile them all as one.
override VM_PARALLEL_BUILDS = 0
override OPT_FAST = -O1
override OPT_GLOBAL = -O0
.DEFAULT_GOAL = libmesa.a

include Vmesa_top.mk

libmesa.a: $(VK_OBJS) $(VK_USER_OBJS) $(VK_GLOBAL_OBJS)
	$(RM) $@
	$(AR) rcs $@ $^
