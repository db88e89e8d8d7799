//! A component that is compiled and linked.

use por_protocol::api::ComponentKind;
use por_protocol::contract::Limits;
use por_protocol::{Digest, Error, Result, printable};
use wasmtime::component::InstancePre;

use crate::instance::{Run, State};

/// A component that is known to fit one of the worlds, ready to instantiate.
#[derive(Clone)]
pub struct Guest {
    pub digest: Digest,
    pub kind: ComponentKind,
    pub(crate) linked: InstancePre<State>,
}

impl Guest {
    pub fn imports(&self) -> Vec<String> {
        self.linked
            .component()
            .component_type()
            .imports(self.linked.engine())
            .map(|(name, _)| name.to_owned())
            .collect()
    }

    pub(crate) fn start(&self, limits: &Limits, subject: &'static str) -> Result<Run> {
        Run::new(self.linked.engine(), limits, subject)
    }

    pub fn expect(self, kind: ComponentKind) -> Result<Self> {
        if self.kind != kind {
            return Err(wrong_interface(&format!("it is a {}, where a {kind} is needed", self.kind)));
        }
        Ok(self)
    }
}

pub(crate) fn wrong_interface(how: &str) -> Error {
    Error::invalid(format!("the component has the wrong interface: {}", printable(how, 400)))
        .help("build it for the `constraint` or the `verifier` world in wit/")
}
