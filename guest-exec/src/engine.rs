//! How Wasmtime is set up, the same where guests are compiled and where they run.

use std::time::Duration;

use por_protocol::{Error, Result};
use wasmtime::{Config, Engine, WasmBacktraceDetails, WasmFeatures};

/// How often running guests look at their deadline.
pub(crate) const TICK: Duration = Duration::from_millis(100);
pub(crate) const MAX_WASM_STACK: usize = 16 << 20;

/// Features are allowed by name, so that a new release of Wasmtime adds none.
pub(crate) fn engine() -> Result<Engine> {
    let allowed = WasmFeatures::FLOATS
        | WasmFeatures::MUTABLE_GLOBAL
        | WasmFeatures::SATURATING_FLOAT_TO_INT
        | WasmFeatures::SIGN_EXTENSION
        | WasmFeatures::MULTI_VALUE
        | WasmFeatures::BULK_MEMORY
        | WasmFeatures::REFERENCE_TYPES
        | WasmFeatures::SIMD
        | WasmFeatures::RELAXED_SIMD
        | WasmFeatures::TAIL_CALL
        | WasmFeatures::EXTENDED_CONST
        | WasmFeatures::WIDE_ARITHMETIC
        | WasmFeatures::MULTI_MEMORY
        | WasmFeatures::COMPONENT_MODEL;
    let mut config = Config::new();
    config
        .wasm_features(WasmFeatures::all(), false)
        .wasm_features(allowed, true)
        .cranelift_nan_canonicalization(true)
        .relaxed_simd_deterministic(true)
        .consume_fuel(true)
        .epoch_interruption(true)
        .max_wasm_stack(MAX_WASM_STACK)
        .async_stack_size(2 * MAX_WASM_STACK)
        .wasm_backtrace_details(WasmBacktraceDetails::Disable)
        // Both slow every start, and only a native debugger needs them.
        .native_unwind_info(false)
        .generate_address_map(false);
    Engine::new(&config).map_err(Error::internal)
}
