//! SHA-256 for many states that all absorb the same bytes. They share one message schedule, and run side by side.
#![expect(unsafe_code, reason = "CPU instructions that are only called once they are detected")]
#![expect(clippy::indexing_slicing, reason = "every index is below a constant bound")]

pub type State = [u32; 8];
pub type Block = [u8; 64];
/// A block's 64 message words, each with its round's constant added.
type Schedule = [u32; 64];

/// Their schedules stay in the first-level cache.
const BLOCKS_AT_A_TIME: usize = 64;

/// A way to compute them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lanes(Path);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Path {
    #[cfg(target_arch = "x86_64")]
    ShaNi,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Sha2,
}

impl Lanes {
    /// Those that this CPU has, the fastest first.
    pub fn available() -> Vec<Self> {
        let paths = [
            #[cfg(target_arch = "x86_64")]
            (Path::Avx512, is_x86_feature_detected!("avx512f")),
            #[cfg(target_arch = "x86_64")]
            (Path::ShaNi, is_x86_feature_detected!("sha") && is_x86_feature_detected!("sse4.1")),
            #[cfg(target_arch = "x86_64")]
            (Path::Avx2, is_x86_feature_detected!("avx2")),
            (Path::Sha2, true),
        ];
        paths.into_iter().filter(|(_, detected)| *detected).map(|(path, _)| Self(path)).collect()
    }

    /// The first of [`Self::available`].
    pub fn fastest() -> Self {
        Self::available().first().copied().unwrap_or(Self(Path::Sha2))
    }

    pub(super) fn absorb(self, states: &mut [State], blocks: &[Block]) {
        let mut schedules = [[0; 64]; BLOCKS_AT_A_TIME];
        for blocks in blocks.chunks(BLOCKS_AT_A_TIME) {
            let schedules = &mut schedules[..blocks.len()];
            if self.0 != Path::Sha2 {
                blocks.iter().zip(&mut *schedules).for_each(|(block, schedule)| expand(block, schedule));
            }
            // SAFETY: `available` makes a path only if the CPU has the features that its function enables.
            match self.0 {
                #[cfg(target_arch = "x86_64")]
                Path::ShaNi => in_groups(states, |group| unsafe { x86::sha_ni(group, schedules) }),
                #[cfg(target_arch = "x86_64")]
                Path::Avx512 => in_groups(states, |group| unsafe { x86::avx512(group, schedules) }),
                #[cfg(target_arch = "x86_64")]
                Path::Avx2 => in_groups(states, |group| unsafe { x86::avx2(group, schedules) }),
                Path::Sha2 => states.iter_mut().for_each(|state| sha2::block_api::compress256(state, blocks)),
            }
        }
    }
}

/// The fractional parts of the `degree`th roots of the first primes, from which SHA-256 takes its constants.
pub(super) const fn root_fractions<const N: usize>(degree: u32) -> [u32; N] {
    let (mut fractions, mut found, mut prime) = ([0; N], 0, 1_u128);
    while found < N {
        prime += 1;
        let mut divisor = 2;
        while prime % divisor != 0 {
            divisor += 1;
        }
        let (mut root, mut bit) = (0_u128, 1 << 36);
        while divisor == prime && bit > 0 {
            if (root | bit).pow(degree) <= prime << (32 * degree) {
                root |= bit;
            }
            bit >>= 1;
        }
        fractions[found] = root as u32;
        found += (divisor == prime) as usize;
    }
    fractions
}

fn expand(block: &Block, words: &mut Schedule) {
    const ROUND_CONSTANTS: Schedule = root_fractions(3);
    words.iter_mut().zip(block.as_chunks().0).for_each(|(word, bytes)| *word = u32::from_be_bytes(*bytes));
    for at in 16..64 {
        let (early, late) = (words[at - 15], words[at - 2]);
        words[at] = (early.rotate_right(7) ^ early.rotate_right(18) ^ early >> 3)
            .wrapping_add(late.rotate_right(17) ^ late.rotate_right(19) ^ late >> 10)
            .wrapping_add(words[at - 16])
            .wrapping_add(words[at - 7]);
    }
    words.iter_mut().zip(ROUND_CONSTANTS).for_each(|(word, constant)| *word = word.wrapping_add(constant));
}

/// The last group is filled up with states that nobody reads.
#[cfg(target_arch = "x86_64")]
fn in_groups<const N: usize>(states: &mut [State], run: impl Fn(&mut [State; N])) {
    for states in states.chunks_mut(N) {
        let mut group = [[0; 8]; N];
        group[..states.len()].copy_from_slice(states);
        run(&mut group);
        states.copy_from_slice(&group[..states.len()]);
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m128i, _mm_add_epi32, _mm_set_epi32, _mm_set_epi64x, _mm_sha256rnds2_epu32};

    use super::{Schedule, State};

    /// One state's rounds each wait for the last, so four keep the unit busy.
    #[target_feature(enable = "sha,sse4.1")]
    pub fn sha_ni(states: &mut [State; 4], schedules: &[Schedule]) {
        let pack = |words: [u32; 4]| _mm_set_epi32(words[0] as i32, words[1] as i32, words[2] as i32, words[3] as i32);
        let mut abef = states.map(|[a, b, _, _, e, f, _, _]| pack([a, b, e, f]));
        let mut cdgh = states.map(|[_, _, c, d, _, _, g, h]| pack([c, d, g, h]));
        for schedule in schedules {
            let before = (abef, cdgh);
            for &[w, x, y, z] in schedule.as_chunks().0 {
                let pair = |low: u32, high: u32| _mm_set_epi64x(0, (u64::from(high) << 32 | u64::from(low)) as i64);
                for lane in 0..4 {
                    cdgh[lane] = _mm_sha256rnds2_epu32(cdgh[lane], abef[lane], pair(w, x));
                }
                for lane in 0..4 {
                    abef[lane] = _mm_sha256rnds2_epu32(abef[lane], cdgh[lane], pair(y, z));
                }
            }
            for lane in 0..4 {
                abef[lane] = _mm_add_epi32(abef[lane], before.0[lane]);
                cdgh[lane] = _mm_add_epi32(cdgh[lane], before.1[lane]);
            }
        }
        for lane in 0..4 {
            // SAFETY: both types are 16 plain bytes.
            let [[f, e, b, a], [h, g, d, c]] =
                [abef[lane], cdgh[lane]].map(|words| unsafe { std::mem::transmute::<__m128i, [u32; 4]>(words) });
            states[lane] = [a, b, c, d, e, f, g, h];
        }
    }

    #[target_feature(enable = "avx512f")]
    pub fn avx512(states: &mut [State; 16], schedules: &[Schedule]) {
        side_by_side(states, schedules);
    }

    #[target_feature(enable = "avx2")]
    pub fn avx2(states: &mut [State; 8], schedules: &[Schedule]) {
        side_by_side(states, schedules);
    }

    /// Plain rounds, which the compiler turns into its caller's vector instructions.
    #[inline(always)]
    fn side_by_side<const N: usize>(states: &mut [State; N], schedules: &[Schedule]) {
        let mut words: [[u32; N]; 8] = std::array::from_fn(|word| std::array::from_fn(|lane| states[lane][word]));
        for schedule in schedules {
            let [mut a, mut b, mut c, mut d, mut e, mut f, mut g, mut h] = words;
            for &word in schedule {
                let (mut next_a, mut next_e) = ([0; N], [0; N]);
                for lane in 0..N {
                    let (x, y) = (a[lane], e[lane]);
                    let sum = (y.rotate_right(6) ^ y.rotate_right(11) ^ y.rotate_right(25))
                        .wrapping_add(y & f[lane] ^ !y & g[lane])
                        .wrapping_add(h[lane].wrapping_add(word));
                    next_e[lane] = d[lane].wrapping_add(sum);
                    next_a[lane] = (x.rotate_right(2) ^ x.rotate_right(13) ^ x.rotate_right(22))
                        .wrapping_add(x & b[lane] ^ c[lane] & (x ^ b[lane]))
                        .wrapping_add(sum);
                }
                (h, g, f, e, d, c, b, a) = (g, f, e, next_e, c, b, a, next_a);
            }
            for (word, end) in words.iter_mut().zip([a, b, c, d, e, f, g, h]) {
                (0..N).for_each(|lane| word[lane] = word[lane].wrapping_add(end[lane]));
            }
        }
        *states = std::array::from_fn(|lane| std::array::from_fn(|word| words[word][lane]));
    }
}
