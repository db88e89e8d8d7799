//! One run of a guest: its state, its limits, and what to say when it fails.

use bytes::Bytes;
use por_protocol::contract::Limits;
use por_protocol::{Error, Exhausted, Kind, Result, printable};
use wasmtime::{Engine, ResourceLimiter, Store, Trap, WasmBacktrace};
use wasmtime_wasi::{ResourceTable, WasiCtx, WasiCtxView, WasiView};

use crate::engine::{MAX_WASM_STACK, TICK};
use crate::evidence::EvidenceHost;
use crate::tables::TablesHost;
use crate::wasi::{self, Output};

const MAX_HANDLES: usize = 10_000;
const BYTES_PER_TABLE_ELEMENT: usize = 8;
const FRAMES_SHOWN: usize = 16;

/// What a run used, and the end of what it printed.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    pub fuel: u64,
    pub memory: u64,
    pub output: Vec<String>,
}

pub(crate) struct State {
    wasi: WasiCtx,
    handles: ResourceTable,
    memory: MemoryBudget,
    pub tables: TablesHost,
    pub evidence: EvidenceHost,
    pub canonical: Bytes,
}

pub(crate) struct Run {
    pub store: Store<State>,
    limits: Limits,
    output: Output,
    /// For messages, such as "the query".
    subject: &'static str,
}

impl Run {
    pub fn new(engine: &Engine, limits: &Limits, subject: &'static str) -> Result<Self> {
        let output = Output::default();
        let mut handles = ResourceTable::new();
        handles.set_max_capacity(MAX_HANDLES);
        let state = State {
            wasi: wasi::context(&output),
            handles,
            memory: MemoryBudget { limit: limits.memory.0, used: 0, exceeded: false },
            tables: TablesHost::default(),
            evidence: EvidenceHost::default(),
            canonical: Bytes::new(),
        };
        let mut store = Store::new(engine, state);
        store.limiter(|state| &mut state.memory);
        store.set_fuel(limits.fuel).map_err(Error::internal)?;
        store.set_epoch_deadline(limits.time.seconds() as u64 * 1000 / TICK.as_millis() as u64 + 1);
        Ok(Self { store, limits: *limits, output, subject })
    }

    /// Calls into the guest on a thread whose stack is larger than the guest's, so that overflow traps.
    pub fn call<T: Send>(&mut self, work: impl FnOnce(&mut Store<State>) -> wasmtime::Result<T> + Send) -> Result<T> {
        let store = &mut self.store;
        let done = std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(2 * MAX_WASM_STACK).spawn_scoped(scope, || work(store));
            thread.map_err(Error::internal)?.join().map_err(|_| Error::internal("the sandbox failed"))
        });
        done?.map_err(|failure| self.explain(&failure))
    }

    pub fn usage(&self) -> Usage {
        let fuel = self.limits.fuel - self.store.get_fuel().unwrap_or(0);
        Usage { fuel, memory: self.store.data().memory.used, output: self.output.lines() }
    }

    fn explain(&self, failure: &wasmtime::Error) -> Error {
        let Limits { fuel, memory, time } = self.limits;
        let passed = |exhausted, term: &str, limit: String| {
            let error = Kind::GuestFailed
                .because(format!("{} ran out of {term}: its limit is {limit}", self.subject))
                .help(format!("do less work, or raise `{term}` under [limits] in the contract"));
            Error { exhausted: Some(exhausted), ..error }
        };
        let cause = match failure.downcast_ref::<Trap>() {
            _ if self.store.data().memory.exceeded => return passed(Exhausted::Memory, "memory", memory.to_string()),
            Some(Trap::OutOfFuel) => return passed(Exhausted::Fuel, "fuel", fuel.to_string()),
            Some(Trap::Interrupt) => return passed(Exhausted::Time, "time", time.to_string()),
            Some(Trap::StackOverflow) => "it overflowed its stack".to_owned(),
            Some(Trap::MemoryOutOfBounds) => "it overflowed its stack, or reached outside its memory".to_owned(),
            Some(Trap::UnreachableCodeReached) => "it panicked".to_owned(),
            _ => printable(&failure.root_cause().to_string(), 300),
        };
        let frames = failure.downcast_ref::<WasmBacktrace>().map(ToString::to_string).unwrap_or_default();
        let frames = frames.lines().skip(1).take(FRAMES_SHOWN).map(|frame| printable(frame.trim(), 160));
        let excerpt: Vec<_> = self.output.lines().into_iter().chain(frames).collect();
        Kind::GuestFailed.because(format!("{} trapped: {cause}", self.subject)).excerpt(excerpt.join("\n"))
    }
}

pub fn ran_out_of_memory(error: &Error) -> bool {
    error.exhausted == Some(Exhausted::Memory)
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.handles }
    }
}

/// Sums all of a component's memories and tables.
struct MemoryBudget {
    limit: u64,
    used: u64,
    exceeded: bool,
}

impl MemoryBudget {
    /// Traps rather than refuses, so that no guest can act on how much memory there is.
    fn take(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        self.used = self.used.saturating_add(bytes as u64);
        if self.used > self.limit { self.give_up() } else { Ok(true) }
    }

    fn give_up<T>(&mut self) -> wasmtime::Result<T> {
        self.exceeded = true;
        wasmtime::bail!("out of memory")
    }
}

impl ResourceLimiter for MemoryBudget {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        self.take(desired - current)
    }

    fn table_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        self.take((desired - current).saturating_mul(BYTES_PER_TABLE_ELEMENT))
    }

    fn memory_grow_failed(&mut self, _: wasmtime::Error) -> wasmtime::Result<()> {
        self.give_up()
    }

    fn table_grow_failed(&mut self, _: wasmtime::Error) -> wasmtime::Result<()> {
        self.give_up()
    }

    /// Each memory reserves gigabytes of address space, however little it holds.
    fn memories(&self) -> usize {
        16
    }
}
