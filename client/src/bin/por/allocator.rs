//! The allocator. It reuses large buffers, where the system's has the kernel supply and clear them each time.
#![expect(unsafe_code, reason = "setting an option of mimalloc")]

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` in mimalloc.h, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

/// For a command that ends soon. What it gave back, the kernel would have to clear again for its next step.
pub fn keep_freed_memory() {
    // SAFETY: it stores one integer, and the command has started no thread yet.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, -1) }
}
