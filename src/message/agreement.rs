//! The scanner reads what serde_json reads, whatever it has learnt, and no bytes make it panic.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::{Decoder, messages};
use crate::lang::{Schema, Slots, Value};

const LONG: &str = "a_key_that_is_longer_than_one_comparison";
const FIELDS: [&str; 8] = ["a", "b", "é", "p.x", "p.q.y", "r", "r.x", LONG];

fn scalar() -> impl Strategy<Value = String> {
    prop_oneof![
        4 => r"-?(0|[1-9][0-9]{0,9})(\.[0-9]{1,8})?",
        2 => r"-?(0|[1-9][0-9]{0,21})(\.[0-9]{1,20})?([eE][-+]?[0-9]{1,2})?",
        2 => select(&["true", "false", "null"][..]).prop_map(String::from),
        2 => r#""([ !#-\[\]-~]|é|😀|\\["\\/nt]|\\u00[0-9a-f]{2}|\\ud83d\\ude00){0,12}""#,
    ]
}

fn object(value: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    let keys = vec![
        "a", "b", "c", "é", "\\u0061", "p", "q", "r", "x", "y", "p.x", "p.q", "q.y", "", LONG,
    ];
    let space = || select(&["", "", "", " ", "\r\n\t"][..]);
    let member = (space(), select(keys), space(), space(), value, space()).prop_map(
        |(before, key, left, right, value, after)| {
            format!("{before}\"{key}\"{left}:{right}{value}{after}")
        },
    );
    prop::collection::vec(member, 0..5).prop_map(|members| format!("{{{}}}", members.join(",")))
}

fn payload() -> impl Strategy<Value = String> {
    object(scalar().prop_recursive(3, 12, 4, |inner| {
        let array = prop::collection::vec(inner.clone(), 0..3)
            .prop_map(|items| format!("[{}]", items.join(" ,")));
        prop_oneof![3 => object(inner), 1 => array]
    }))
}

/// The fields as the scanner reads each payload in turn, where it accepts it.
fn scanned(payloads: &[Vec<u8>]) -> Vec<Option<String>> {
    let mut schema = Schema::default();
    let wanted = FIELDS.map(|name| schema.field(name));
    let (mut decoder, mut slots) = (
        Decoder::new(&schema, &Default::default(), 64),
        Slots::new(&schema),
    );
    let mut scan = |payload| {
        decoder
            .scan(payload, &mut slots)
            .then(|| format!("{:?}", wanted.map(|slot| slots.get(slot))))
    };
    payloads.iter().map(|payload| scan(payload)).collect()
}

fn fields(message: &Value) -> String {
    format!("{:?}", FIELDS.map(|name| message.field(name)))
}

proptest! {
    #![proptest_config(Config { cases: 40, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn valid_json_reads_as_in_serde_json(payloads in prop::collection::vec(payload().prop_map(String::into_bytes), 50)) {
        let scanned = scanned(&payloads);
        prop_assert!(scanned.iter().flatten().count() > 25, "the scanner should take most of them");
        for (payload, scanned) in payloads.iter().zip(scanned) {
            let expected: Value = serde_json::from_slice(payload).unwrap();
            prop_assert_eq!(&messages(payload, None, 64).unwrap(), std::slice::from_ref(&expected));
            prop_assert_eq!(scanned.unwrap_or(fields(&expected)), fields(&expected), "{}", payload.escape_ascii());
        }
    }

    #[test]
    fn damaged_json_reads_the_same_on_both_paths(
        payload in payload(),
        damage in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), select(&b"{}[]\",:.-e0 \\\0"[..])], 0..3u8), 200),
    ) {
        let damaged = damage.into_iter().map(|(index, byte, how)| {
            let mut bytes = payload.clone().into_bytes();
            let at = index.index(bytes.len());
            match how {
                0 => bytes[at] = byte,
                1 => bytes.insert(at, byte),
                _ => bytes.truncate(at),
            }
            bytes
        });
        let payloads: Vec<Vec<u8>> = damaged.collect();
        for (payload, scanned) in payloads.iter().zip(scanned(&payloads)) {
            let defined = messages(payload, None, 64).ok().and_then(|messages| messages.first().map(fields));
            prop_assert!(scanned.is_none() || scanned == defined, "{}", payload.escape_ascii());
        }
    }
}

#[test]
fn endless_new_keys_do_not_stop_the_scanner() {
    let payloads: Vec<Vec<u8>> = (0..10_000)
        .map(|key| format!(r#"{{"k{key}":0,"a":1}}"#).into_bytes())
        .collect();
    assert!(
        scanned(&payloads)
            .iter()
            .filter(|fields| fields.is_none())
            .count()
            <= 2
    );
}
