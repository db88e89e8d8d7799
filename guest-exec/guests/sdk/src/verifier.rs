//! Verification procedures: how a side proves that it still has its data.

use serde::de::DeserializeOwned;

use crate::bindings::verifier::Guest;
pub use crate::bindings::verifier::{Challenge, por::guest::canonical};
use crate::settings::parse_settings;

/// A verification procedure. It is deserialised from the contract's `settings`.
pub trait Verifier: DeserializeOwned {
    /// Makes `count` challenges from 32 secret random bytes. It runs at the broker, once for each side, while
    /// [`canonical`] holds what that side must keep.
    fn make_challenges(self, seed: &[u8], count: u32) -> Result<Vec<Challenge>, String>;

    /// Answers a challenge's prompt, in at most 64 KiB. It runs at the audited party, over that party's data.
    fn answer(self, prompt: &[u8]) -> Result<Vec<u8>, String>;

    /// Whether `answer` meets `challenge`. It runs at the broker, where [`canonical`] is empty by then.
    fn judge(self, challenge: &Challenge, answer: &[u8]) -> bool;
}

impl<V: Verifier> Guest for V {
    fn make_challenges(settings: String, seed: Vec<u8>, count: u32) -> Result<Vec<Challenge>, String> {
        Verifier::make_challenges(parse_settings::<V>(&settings)?, &seed, count)
    }

    fn answer(settings: String, prompt: Vec<u8>) -> Result<Vec<u8>, String> {
        Verifier::answer(parse_settings::<V>(&settings)?, &prompt)
    }

    fn judge(settings: String, challenge: Challenge, answer: Vec<u8>) -> bool {
        parse_settings::<V>(&settings).is_ok_and(|verifier| Verifier::judge(verifier, &challenge, &answer))
    }
}

/// Makes a [`Verifier`] the component's entry point.
#[macro_export]
macro_rules! export_verifier {
    ($verifier:ident) => {
        $crate::bindings::verifier::export_verifier_world!($verifier);
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(serde::Deserialize)]
    struct Lenient {}

    impl Verifier for Lenient {
        fn make_challenges(self, _: &[u8], _: u32) -> Result<Vec<Challenge>, String> {
            Ok(Vec::new())
        }

        fn answer(self, _: &[u8]) -> Result<Vec<u8>, String> {
            Ok(Vec::new())
        }

        fn judge(self, _: &Challenge, _: &[u8]) -> bool {
            true
        }
    }

    #[test]
    fn no_answer_passes_under_settings_that_do_not_fit() {
        let challenge = || Challenge { prompt: Vec::new(), secret: Vec::new() };
        assert!(<Lenient as Guest>::judge("{}".to_owned(), challenge(), Vec::new()));
        assert!(!<Lenient as Guest>::judge("7".to_owned(), challenge(), Vec::new()));
    }
}
