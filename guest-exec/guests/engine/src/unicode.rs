//! Names that differ only in how their accents are encoded.

use std::borrow::Cow;

use datafusion_sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use icu_normalizer::ComposingNormalizerBorrowed;
use icu_normalizer::properties::CanonicalCombiningClassMapBorrowed;

pub(crate) fn composed(name: &str) -> Cow<'_, str> {
    ComposingNormalizerBorrowed::new_nfc().normalize(name)
}

/// The same for every letter case and encoding of a name.
pub(crate) fn folded(name: &str) -> String {
    composed(&name.to_lowercase()).into_owned()
}

/// The tokenizer ends an unquoted name at an accent that is a character of its own.
pub(crate) fn join_accents(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let is_accent = |own: char| CanonicalCombiningClassMapBorrowed::new().get_u8(own) != 0;
    let mut joined: Vec<TokenWithSpan> = Vec::new();
    for next in tokens {
        if let Some(TokenWithSpan { token, span }) = joined.last_mut()
            && let Token::Word(word) = token
            && word.quote_style.is_none()
            && match &next.token {
                Token::Char(own) => is_accent(*own),
                Token::Word(rest) => rest.quote_style.is_none() && word.value.contains(is_accent),
                Token::Number(digits, _) => !digits.contains('.') && word.value.contains(is_accent),
                _ => false,
            }
        {
            *token = Token::make_word(&format!("{}{}", word.value, next.token), None);
            span.end = next.span.end;
        } else {
            joined.push(next);
        }
    }
    joined
}
