//! UUIDs, whose logical value is their text.

/// In lower case, with hyphens. None unless there are 16 bytes.
pub fn uuid_text(bytes: &[u8]) -> Option<String> {
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| bytes.get(group).map(hex::encode).unwrap_or_default());
    (bytes.len() == 16).then(|| groups.join("-"))
}

/// From any spelling that PostgreSQL takes, or from the text form of 16 bytes.
pub fn uuid_bytes(text: &str) -> Option<[u8; 16]> {
    let braced = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    let (digits, mut bytes) = (braced.or(text.strip_prefix("\\x")).unwrap_or(text), [0; 16]);
    hex::decode_to_slice(digits.get(..digits.len().min(40))?.replace('-', ""), &mut bytes).ok()?;
    (digits.len() <= 40).then_some(bytes)
}
