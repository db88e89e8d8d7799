//! Real documents from Nitro enclaves, and real answers from KMS.

use ciborium::Value;
use coset::{CborSerializable, CoseSign1};
use por_enclave::cms::Envelope;
use por_enclave::{Nsm, boot};
use por_protocol::attestation::nitro::{Document, Root};
use por_simulated::Authority;

use crate::support::aws::{IMAGE, OTHER_IMAGE, SIGNER};
use crate::support::*;

/// Each with the start of its PCR0.
const REAL: [(&str, &str); 5] = [
    ("anjuna_2021_rsa_key", "672cd3c9"),
    ("evervault_2022_signed_pcr8", "f4d48b81"),
    ("anchorage_2022_nonce_userdata", "22f9e1c9"),
    ("yawn_2025_rsa_key", "8bb159f2"),
    ("base_2026_indefinite_map", "4b8d4cf2"),
];

fn real(name: &str) -> Option<Vec<u8>> {
    Some(std::fs::read(shared(&format!("data/nitro-attestation/{name}.cbor"))?).unwrap())
}

fn alter(value: &mut Value) {
    match value {
        Value::Bytes(bytes) => *bytes.last_mut().unwrap() ^= 1,
        Value::Text(text) => text.push('0'),
        Value::Integer(number) => *value = (i64::try_from(*number).unwrap() + 1).into(),
        Value::Array(items) => alter(&mut items[1]),
        Value::Map(entries) => alter(&mut entries[1].1),
        _ => *value = Value::Bytes(vec![0]),
    }
}

#[test]
fn real_documents_verify_and_none_does_with_a_field_altered() {
    let world = World::offline();
    for (name, start) in REAL {
        let Some(bytes) = real(name) else { return };
        let pcr0 = Document::verify(&bytes, Root::AWS).unwrap().pcr(0).to_string();
        assert!(pcr0.starts_with(start), "{name}");
        let command = format!("attestation verify document --pcr0 {OTHER_IMAGE} --pcr0 {pcr0}");
        world.write("document", &bytes);
        assert_eq!(world.ok("nobody", &command)["pcrs"]["0"], pcr0);
        world.refused("nobody", &format!("attestation verify document --pcr0 {OTHER_IMAGE}"), "you do not trust");
        world.refused("nobody", &format!("{command} --pcr8 {SIGNER}"), "PCR8");

        let signed = CoseSign1::from_slice(&bytes).unwrap();
        let fields = Value::from_slice(signed.payload.as_ref().unwrap()).unwrap().into_map().unwrap();
        assert_eq!(fields.len(), 9);
        for at in 0..fields.len() {
            let mut fields = fields.clone();
            alter(&mut fields[at].1);
            let payload = Some(Value::Map(fields).to_vec().unwrap());
            world.write("document", CoseSign1 { payload, ..signed.clone() }.to_vec().unwrap());
            world.refused("nobody", &command, "does not verify");
        }
        for at in (0..bytes.len()).filter(|at| at % 7 == 0 || *at < 12) {
            let mut bytes = bytes.clone();
            bytes[at] ^= 1 << (at % 8);
            assert!(Document::verify(&bytes, Root::AWS).is_err(), "{name}, byte {at}");
        }
    }
}

#[test]
fn a_real_document_from_debug_mode_is_refused() {
    let (Some(bytes), world) = (real("anjuna_2024_debug_all_fields"), World::offline()) else { return };
    world.write("document", bytes);
    world.refused("nobody", &format!("attestation verify document --pcr0 {}", "0".repeat(96)), "debug mode");
}

#[test]
fn a_chain_that_only_starts_with_the_right_root_is_refused() {
    let (trusted, forger) = (Authority::generate(), Authority::generate());
    let mut module = serde_json::json!(forger.module(IMAGE, SIGNER));
    module["root"] = trusted.certificate().into();
    let document = serde_json::from_value::<por_simulated::Module>(module).unwrap().attest(None, None, None).unwrap();
    assert_holds(Document::verify(&document, trusted.root()).unwrap_err(), "chain of certificates is broken");
}

#[test]
fn real_answers_from_kms_parse_and_no_part_of_one_does() {
    for name in ["aws_sdk_c_input_ber", "aws_sdk_c_input_ber_w_ctx"] {
        let Some(file) = shared(&format!("data/kms-recipient/{name}.ber")) else { return };
        let bytes = std::fs::read(file).unwrap();
        let Envelope { encrypted_key, iv, content } = Envelope::parse(&bytes).unwrap();
        assert_eq!((encrypted_key.len(), iv.len(), content.len() % 16, content.is_empty()), (256, 16, 0, false));
        assert!((0..bytes.len()).all(|length| Envelope::parse(&bytes[..length]).is_err()));
    }
}

#[test]
fn only_the_modules_random_source_is_accepted() {
    let world = World::offline();
    for (source, is_accepted) in [("nsm-hwrng\n", true), ("virtio_rng.0\n", false), ("", false)] {
        world.write("source", source);
        assert_eq!(boot::check_random_source(&world.path("source")).is_ok(), is_accepted);
    }
}
