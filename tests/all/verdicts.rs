//! A verifier's limits say nothing of the party, but an answer that it cannot stand is a wrong one.

use por_protocol::api::documents::Answer;
use por_protocol::api::{AuditState, AuditView};
use por_protocol::{HexBytes, Kind};

use crate::support::*;

/// Its judge loops on an answer of one byte, traps on two, asks for all memory on three, and accepts any other.
const MOODY: &str = r#"(component
  (type $record (record (field "prompt" (list u8)) (field "secret" (list u8))))
  (import "challenge" (type $challenge (eq $record)))
  (core module $module
    (memory (export "memory") 1)
    (data (i32.const 0) "\00\00\00\00\00\04\00\00")
    (func (export "realloc") (param i32 i32 i32 i32) (result i32) i32.const 32768)
    (func (export "make") (param i32 i32 i32 i32 i32) (result i32) (i32.store (i32.const 8) (local.get 4)) i32.const 0)
    (func (export "answer") (param i32 i32 i32 i32) (result i32) i32.const 16)
    (func (export "judge") (param i32 i32 i32 i32 i32 i32 i32 i32) (result i32)
      (loop $again (br_if $again (i32.eq (local.get 7) (i32.const 1))))
      (if (i32.eq (local.get 7) (i32.const 2)) (then unreachable))
      (if (i32.eq (local.get 7) (i32.const 3)) (then (drop (memory.grow (i32.const 60000)))))
      i32.const 1))
  (core instance $own (instantiate $module))
  (func (export "make-challenges") (param "settings" string) (param "seed" (list u8)) (param "count" u32)
    (result (result (list $challenge) (error string)))
    (canon lift (core func $own "make") (memory (core memory $own "memory")) (realloc (core func $own "realloc"))))
  (func (export "answer") (param "settings" string) (param "prompt" (list u8)) (result (result (list u8) (error string)))
    (canon lift (core func $own "answer") (memory (core memory $own "memory")) (realloc (core func $own "realloc"))))
  (func (export "judge") (param "settings" string) (param "challenge" $challenge) (param "answer" (list u8)) (result bool)
    (canon lift (core func $own "judge") (memory (core memory $own "memory")) (realloc (core func $own "realloc")))))"#;

#[test]
fn a_verifier_that_passes_a_limit_gives_no_verdict() {
    let world = World::new();
    world.write("moody.wasm", wat::parse_str(MOODY).unwrap());
    for (limit, length, cause) in
        [("fuel = 1000000000", 1, "fuel"), ("time = '5 seconds'", 1, "time"), ("memory = '256 MiB'", 3, "memory")]
    {
        let terms = format!("{}verifier = {{ file = 'moody.wasm' }}\n[limits]\n{limit}", clinic_contract());
        let contract = world.agree(&terms);
        world.ok("regulator", &format!("contract sign {contract}"));
        let exchange = id(&world.ok("clinic", &format!("share {contract} --from clinic")));
        let open = || id(&world.ok("regulator", &format!("audit open {exchange}"))).parse().unwrap();
        let answer = |audit, length| {
            let answer = Answer { audit, answer: HexBytes(vec![0; length]) };
            world.party("clinic").api.post_signed::<AuditView>(&format!("/v1/audits/{audit}/answer"), &answer)
        };

        let audit = open();
        let refusal = answer(audit, length).unwrap_err();
        assert_eq!(refusal.kind, Kind::GuestFailed);
        assert_holds(&refusal, &format!("there is no verdict: the verifier ran out of {cause}"));
        assert_eq!(answer(audit, 0).unwrap().state, AuditState::Accepted);
        assert_eq!(answer(open(), 2).unwrap().state, AuditState::Rejected);
    }
}
