//! The host's side of the `verifier` world.

use bytes::Bytes;
use por_protocol::audit::challenge::Challenge;
use por_protocol::contract::Limits;
use por_protocol::limits::{ANSWER_BYTES, CHALLENGE_BYTES, at_most};
use por_protocol::{Error, HexBytes, Kind, Result, printable};
use wasmtime::Store;
use wasmtime::component::{Component, HasSelf, InstancePre, Linker};

use crate::bindings::verifier as bindings;
use crate::bindings::verifier::por::guest::canonical;
use crate::constraint;
use crate::guest::Guest;
use crate::instance::State;

const MOST_READ: usize = 16 << 20;

pub(crate) fn link(linker: &mut Linker<State>, component: &Component) -> wasmtime::Result<InstancePre<State>> {
    canonical::add_to_linker::<_, HasSelf<_>>(linker, |state| &mut state.canonical)?;
    constraint::link_evidence(linker)?;
    Ok(bindings::VerifierPre::new(linker.instantiate_pre(component)?)?.instance_pre().clone())
}

impl Guest {
    pub fn make_challenges(
        &self,
        settings: &str,
        data: Bytes,
        seed: &[u8; 32],
        count: u32,
        limits: &Limits,
    ) -> Result<Vec<Challenge>> {
        let made =
            self.verify(data, limits, |verifier, store| verifier.call_make_challenges(store, settings, seed, count))?;
        let made = made.map_err(|message| refused(&message))?;
        if made.len() != count as usize {
            return Err(refused(&format!("it made {} challenges, not {count}", made.len())));
        }
        let keep = |made: bindings::Challenge| {
            at_most(made.prompt.len() + made.secret.len(), CHALLENGE_BYTES, "bytes in a verifier's challenge")?;
            Ok(Challenge { prompt: HexBytes(made.prompt), secret: HexBytes(made.secret) })
        };
        made.into_iter().map(keep).collect()
    }

    pub fn answer(&self, settings: &str, data: Bytes, prompt: &[u8], limits: &Limits) -> Result<Vec<u8>> {
        let answer = self.verify(data, limits, |verifier, store| verifier.call_answer(store, settings, prompt))?;
        let answer = answer.map_err(|message| refused(&message))?;
        at_most(answer.len(), ANSWER_BYTES, "bytes in an answer").map(|()| answer)
    }

    pub fn judge(&self, settings: &str, challenge: &Challenge, answer: &[u8], limits: &Limits) -> Result<bool> {
        let challenge = bindings::Challenge { prompt: challenge.prompt.0.clone(), secret: challenge.secret.0.clone() };
        self.verify(Bytes::new(), limits, |verifier, store| verifier.call_judge(store, settings, &challenge, answer))
    }

    fn verify<T: Send>(
        &self,
        data: Bytes,
        limits: &Limits,
        call: impl FnOnce(bindings::Verifier, &mut Store<State>) -> wasmtime::Result<T> + Send,
    ) -> Result<T> {
        let mut run = self.start(limits, "the verifier")?;
        run.store.data_mut().canonical = data;
        run.call(|store| call(bindings::VerifierPre::new(self.linked.clone())?.instantiate(&mut *store)?, store))
    }
}

impl canonical::Host for Bytes {
    fn size(&mut self) -> u64 {
        self.len() as u64
    }

    fn read(&mut self, offset: u64, length: u32) -> Vec<u8> {
        let rest = self.get(offset as usize..).unwrap_or_default();
        rest.get(..MOST_READ.min(length as usize)).unwrap_or(rest).to_vec()
    }
}

fn refused(message: &str) -> Error {
    Kind::GuestFailed.because(format!("the verifier failed: {}", printable(message, 300)))
}
