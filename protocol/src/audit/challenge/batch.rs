//! Many challenges over one stream of bytes.

use super::lanes::{Block, Lanes, State, root_fractions};
use crate::{Digest, ExchangeId, Nonce};

const BLOCK: usize = size_of::<Block>();
/// Less work than this is not worth a thread.
const BYTES_PER_THREAD: usize = 4 << 20;

/// One SHA-256 state for each nonce, all fed the same bytes.
pub struct Batch {
    states: Vec<State>,
    lanes: Lanes,
    threads: usize,
    /// What does not fill a block yet.
    rest: Vec<u8>,
    length: u64,
}

impl Batch {
    /// Starts each state with the exchange's id and its nonce. `threads` is the most that it uses.
    pub fn new(exchange: &ExchangeId, nonces: &[Nonce], lanes: Lanes, threads: usize) -> Self {
        let start = |nonce: &Nonce| {
            let mut state = const { root_fractions(2) };
            sha2::block_api::compress256(&mut state, [exchange.0, nonce.0].as_flattened().as_chunks().0);
            state
        };
        Self { states: nonces.iter().map(start).collect(), lanes, threads, rest: Vec::new(), length: BLOCK as u64 }
    }

    /// Feeds the next bytes, of any length, to every state.
    pub fn update(&mut self, bytes: &[u8]) {
        self.length += bytes.len() as u64;
        self.rest.extend_from_slice(bytes);
        let (blocks, lanes) = (self.rest.as_chunks().0, self.lanes);
        let threads = (self.rest.len() * self.states.len() / BYTES_PER_THREAD).min(self.threads).max(1);
        let each = self.states.len().div_ceil(threads).next_multiple_of(4).max(1);
        let mut shares = self.states.chunks_mut(each);
        std::thread::scope(|scope| {
            let own = shares.next();
            shares.for_each(|share| _ = scope.spawn(move || lanes.absorb(share, blocks)));
            own.into_iter().for_each(|share| lanes.absorb(share, blocks));
        });
        self.rest.drain(..self.rest.len() / BLOCK * BLOCK);
    }

    /// The answers, in the order of the nonces.
    pub fn finish(mut self) -> Vec<Digest> {
        let zeros = (2 * BLOCK - 9 - self.rest.len()) % BLOCK;
        self.update(&[&[0x80], vec![0; zeros].as_slice(), &(8 * self.length).to_be_bytes()].concat());
        let digest = |state: &State| {
            let mut digest = [0; 32];
            digest.copy_from_slice(state.map(u32::to_be_bytes).as_flattened());
            Digest(digest)
        };
        self.states.iter().map(digest).collect()
    }
}
