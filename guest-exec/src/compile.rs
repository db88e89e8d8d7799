//! Compiles components, and keeps the machine code in a cache that all processes share.
//!
//! Machine code is only ever loaded from this process, from its child, or from a folder that only this user can write.
#![expect(unsafe_code, reason = "loading machine code, and limiting a child process")]

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use por_protocol::{Digest, Error, Kind, Period, Result, limits, printable};
use wasmtime::Engine;
use wasmtime::component::Component;

const COMPILE_COMMAND: &str = "compile-guest";

const CHILD_MEMORY: u64 = 4 * limits::GIB;

#[derive(Clone, Debug)]
pub struct Compiler {
    /// Without it, nothing is written.
    pub cache: Option<PathBuf>,
    /// Run as a child for each foreign component, since compiling has no limits of its own.
    pub program: PathBuf,
    pub time_limit: Period,
}

impl Compiler {
    pub(crate) fn has_cached(&self, engine: &Engine, digest: &Digest) -> bool {
        self.cache_file(engine, digest).is_some_and(|file| file.exists())
    }

    pub(crate) fn trusted(&self, engine: &Engine, digest: &Digest, bytes: &[u8]) -> Result<Component> {
        self.cached(engine, digest, || engine.precompile_component(bytes).map_err(Error::internal))
    }

    pub(crate) fn untrusted(
        &self,
        engine: &Engine,
        digest: &Digest,
        fetch: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<Component> {
        self.cached(engine, digest, || self.in_child(&fetch()?))
    }

    fn cached(&self, engine: &Engine, digest: &Digest, compile: impl FnOnce() -> Result<Vec<u8>>) -> Result<Component> {
        let file = self.cache_file(engine, digest);
        // SAFETY: only this user can write to the folder, and files in it are replaced whole, never changed.
        let load = || file.as_ref().and_then(|file| unsafe { Component::deserialize_file(engine, file) }.ok());
        if let Some(component) = load() {
            return Ok(component);
        }
        // Another process may be compiling it already.
        let lock = file
            .as_ref()
            .and_then(|file| File::create(file.with_extension("lock")).ok())
            .filter(|lock| lock.lock().is_ok());
        if let Some(component) = load() {
            return Ok(component);
        }
        let code = compile()?;
        // A cache that cannot be written only costs time.
        _ = file.as_deref().map(|file| write_whole(file, &code));
        drop(lock);
        // SAFETY: Wasmtime has just made these bytes, here or in a child of this process.
        load().map_or_else(|| unsafe { Component::deserialize(engine, &code) }.map_err(Error::internal), Ok)
    }

    fn cache_file(&self, engine: &Engine, digest: &Digest) -> Option<PathBuf> {
        let folder = self.cache.as_ref()?;
        fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).ok()?;
        // SAFETY: `geteuid` has no preconditions.
        let user = unsafe { libc::geteuid() };
        fs::metadata(folder).ok().filter(|about| about.uid() == user && about.mode() & 0o022 == 0)?;
        let mut compatibility = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut compatibility);
        Some(folder.join(format!("{digest}-{:016x}.cwasm", compatibility.finish())))
    }

    fn in_child(&self, bytes: &[u8]) -> Result<Vec<u8>> {
        if !bytes.starts_with(b"\0asm") {
            return Err(not_a_component("it is not WebAssembly"));
        }
        // One at a time, so that their memory is bounded together.
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock();
        let mut command = Command::new(&self.program);
        command.arg(COMPILE_COMMAND).env_clear().stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child =
            command.spawn().map_err(|error| Error::internal(format!("the compiler did not start: {error}")))?;
        let (stdin, stdout) = (child.stdin.take(), child.stdout.take());
        let output = std::thread::scope(|scope| {
            let (done, finished) = mpsc::channel();
            scope.spawn(move || {
                let mut output = Vec::new();
                _ = stdin.map(|mut stdin| stdin.write_all(bytes));
                _ = stdout.map(|mut stdout| stdout.read_to_end(&mut output));
                _ = done.send(output);
            });
            finished
                .recv_timeout(Duration::from_secs(self.time_limit.seconds() as u64))
                .inspect_err(|_| _ = child.kill())
        });
        let too_costly = |limit: String| {
            Kind::GuestFailed
                .because(format!("the component did not compile within {limit}"))
                .help("make it smaller or simpler")
        };
        match (output, child.wait().map_err(Error::internal)?.code()) {
            (Ok(code), Some(0)) => Ok(code),
            (Ok(message), Some(1)) => Err(not_a_component(&String::from_utf8_lossy(&message))),
            (Ok(_), _) => Err(too_costly(format!("{} GiB of memory", CHILD_MEMORY / limits::GIB))),
            (Err(_), _) => Err(too_costly(self.time_limit.to_string())),
        }
    }
}

/// [`Compiler::program`] must call this first. If it was started as the compiler, this does that work and says how to exit.
pub fn start_process() -> Option<ExitCode> {
    // A panic's message can quote data, and a broker's standard error is its log.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("an internal step failed at {}", panic.location().map(ToString::to_string).unwrap_or_default());
    }));
    let is_compiler = std::env::args_os().nth(1).is_some_and(|first| first == COMPILE_COMMAND);
    is_compiler.then(|| ExitCode::from(u8::from(!compile_from_stdin())))
}

/// The child's side. Writes machine code and returns true, or writes why not.
fn compile_from_stdin() -> bool {
    let limit = libc::rlimit { rlim_cur: CHILD_MEMORY, rlim_max: CHILD_MEMORY };
    // SAFETY: both only change this process's limits, and `limit` outlives the call.
    unsafe {
        libc::setrlimit(libc::RLIMIT_DATA, &raw const limit);
        libc::nice(10);
    }
    // If the machine runs out of memory, this goes and not the broker.
    _ = fs::write("/proc/self/oom_score_adj", "1000");
    let mut bytes = Vec::new();
    let compiled = std::io::stdin().read_to_end(&mut bytes).map_err(|error| error.to_string()).and_then(|_| {
        let engine = crate::engine::engine().map_err(|error| error.message)?;
        engine.precompile_component(&bytes).map_err(|error| format!("{error:#}"))
    });
    let mut stdout = std::io::stdout();
    stdout
        .write_all(compiled.as_deref().unwrap_or_else(|message| message.as_bytes()))
        .and_then(|()| stdout.flush())
        .is_ok()
        && compiled.is_ok()
}

fn write_whole(file: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let mut temporary = tempfile::NamedTempFile::new_in(file.parent().unwrap_or(file))?;
    temporary.write_all(bytes)?;
    temporary.as_file().sync_all()?;
    Ok(temporary.persist(file).map(drop)?)
}

fn not_a_component(why: &str) -> Error {
    Error::invalid(format!("this is not a component that the sandbox can run: {}", printable(why, 300)))
        .help("build it with the `build.sh` that `por plugin new` writes")
}
