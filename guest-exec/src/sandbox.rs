//! The Wasmtime engine, and the components that it has compiled and linked.

use por_protocol::api::ComponentKind;
use por_protocol::limits::{self, at_most};
use por_protocol::{Digest, Error, Result, printable};
use quick_cache::sync::Cache;
use wasmtime::Engine;
use wasmtime::component::{Component, Linker};

use crate::compile::Compiler;
use crate::engine::{TICK, engine};
use crate::guest::{Guest, wrong_interface};
use crate::{constraint, query, verifier, wasi};

/// A guest that is part of this binary.
pub struct Embedded {
    pub bytes: &'static [u8],
    pub digest: Digest,
}

macro_rules! embed {
    ($name:literal) => {
        Embedded {
            bytes: include_bytes!(concat!(env!("POR_GUESTS"), "/", $name, ".wasm")),
            digest: Digest(*include_bytes!(concat!(env!("POR_GUESTS"), "/", $name, ".sha256"))),
        }
    };
}

pub static QUERY_ENGINE: Embedded = embed!("por_query_guest");
pub static BUILT_IN_CHECKS: Embedded = embed!("por_checks");

pub struct Sandbox {
    engine: Engine,
    compiler: Compiler,
    /// Apart from the others, so that no number of plugins can push them out.
    embedded: Cache<Digest, Guest>,
    foreign: Cache<Digest, Guest>,
}

impl Sandbox {
    pub fn new(compiler: Compiler) -> Result<Self> {
        let engine = engine()?;
        let weak = engine.weak();
        std::thread::spawn(move || {
            while weak.upgrade().map(|engine| engine.increment_epoch()).is_some() {
                std::thread::sleep(TICK);
            }
        });
        Ok(Self {
            engine,
            compiler,
            embedded: Cache::new(limits::LOADED_PLUGINS),
            foreign: Cache::new(limits::LOADED_PLUGINS),
        })
    }

    /// Whether using a guest will take a while, since it has not been compiled on this machine.
    pub fn must_compile(&self, digest: &Digest) -> bool {
        !self.compiler.has_cached(&self.engine, digest)
    }

    pub fn embedded(&self, guest: &Embedded) -> Result<Guest> {
        let Embedded { digest, bytes } = guest;
        self.embedded
            .get_or_insert_with(digest, || self.link(*digest, &self.compiler.trusted(&self.engine, digest, bytes)?))
    }

    /// Someone else's component. `fetch` is only called if it has to be compiled.
    pub fn foreign(&self, digest: Digest, fetch: impl FnOnce() -> Result<Vec<u8>>) -> Result<Guest> {
        let checked = || {
            let bytes = fetch()?;
            at_most(bytes.len(), limits::COMPONENT_BYTES, "bytes in a component")?;
            if Digest::of(&bytes) != digest {
                return Err(Error::invalid(format!("the component does not have the digest {digest}"))
                    .help("use the very file that was pinned"));
            }
            Ok(bytes)
        };
        let load = || self.link(digest, &self.compiler.untrusted(&self.engine, &digest, checked)?);
        self.embedded.get(&digest).map_or_else(|| self.foreign.get_or_insert_with(&digest, load), Ok)
    }

    fn link(&self, digest: Digest, component: &Component) -> Result<Guest> {
        let shape = component.component_type();
        let exports =
            |name: &str| shape.exports(&self.engine).any(|(export, _)| export.split('@').next() == Some(name));
        let (kind, own_import) = match (exports("check"), exports("make-challenges"), exports("por:guest/engine")) {
            (true, ..) => (ComponentKind::Constraint, "por:guest/evidence"),
            (_, true, _) => (ComponentKind::Verifier, "por:guest/canonical"),
            (.., true) => (ComponentKind::Engine, "por:guest/tables"),
            _ => return Err(wrong_interface("it exports neither `check` nor `make-challenges`")),
        };
        for (name, item) in shape.imports(&self.engine) {
            let is_type = matches!(item.ty, wasmtime::component::types::ComponentItem::Type(_));
            let interface = name.split('@').next().unwrap_or_default();
            // A library with bindings for both worlds makes a verifier import `evidence` too. There it is empty.
            let is_spare = kind == ComponentKind::Verifier && interface == "por:guest/evidence";
            if !is_type && !is_spare && interface != own_import && !wasi::provides(name) {
                return Err(Error::invalid(format!(
                    "the component imports `{}`, which the sandbox forbids",
                    printable(name, 100)
                ))
                .help(format!("it may import `{own_import}` and {}", wasi::PROVIDED.join(", "))));
            }
        }
        let mut linker = Linker::new(&self.engine);
        wasi::add_to_linker(&mut linker).map_err(Error::internal)?;
        let linked = match kind {
            ComponentKind::Constraint => constraint::link(&mut linker, component),
            ComponentKind::Verifier => verifier::link(&mut linker, component),
            ComponentKind::Engine => query::link(&mut linker, component),
        };
        Ok(Guest { digest, kind, linked: linked.map_err(|error| wrong_interface(&format!("{error:#}")))? })
    }
}
