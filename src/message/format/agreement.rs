//! Each scanner reads what its slow path reads, and hostile payloads are refused with their reason.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use super::{BinaryScanner, Format};
use crate::lang::{Schema, Slots, Value};
use crate::message::Malformed;

const FIELDS: [&str; 12] = [
    "a", "b", "p.x", "p.y", "p.q.x", "gear", "time", "wrapped", "flag", "raw", "big", "7",
];

fn protobuf() -> Format {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/message/format");
    let mut compiler = protox::Compiler::new([folder]).unwrap();
    let pool = compiler
        .open_file("sample.proto")
        .unwrap()
        .descriptor_pool();
    Format::Protobuf(pool.get_message_by_name("Sample").unwrap())
}

/// Each format's payload, and the JSON that it equals.
fn samples() -> [(Format, &'static str, &'static str); 3] {
    [
        (
            Format::Cbor,
            "bf6161f93e006170a26178216171a1617882f6f507420aff6474696d65c11a695b6f806162c48221196ab3ff",
            r#"{"a":1.5,"p":{"x":-2,"q":{"x":[null,true]}},"7":"0aff","time":1767600000,"b":273.15}"#,
        ),
        (
            Format::MessagePack,
            "85a161ca3fc00000a17082a178fea17181a17892c0c307c4020affa474696d65d6ff695b6f80a3626967cfffffffffffffffff",
            r#"{"a":1.5,"p":{"x":-2,"q":{"x":[null,true]}},"7":"0aff","time":1767600000,"big":18446744073709551615}"#,
        ),
        (
            protobuf(),
            "1201681a09080315cdcca0411a0022020102280132060880dfedca063a004a020aff52070a016b12020802",
            r#"{"a":0,"b":"h","p":{"x":-2,"y":20.1,"q":{"x":0,"y":0}},"l":[1,2],"gear":"DRIVE","time":1767600000,"wrapped":0,"raw":"0aff","named":{"k":{"x":1,"y":0}},"big":0}"#,
        ),
    ]
}

fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits).unwrap()
}

/// Whether the scanner took each payload.
fn compare(format: &Format, payloads: &[Vec<u8>]) -> Vec<bool> {
    let mut schema = Schema::default();
    let wanted = FIELDS.map(|name| schema.field(name));
    let (mut scanner, mut slots) = (
        BinaryScanner::new(format, &schema).unwrap(),
        Slots::new(&schema),
    );
    let one = |payload: &Vec<u8>| {
        slots.clear();
        let (is_scanned, defined) = (
            scanner.scan(payload, 16, &mut slots),
            format.messages(payload, None, 16),
        );
        if is_scanned {
            let defined =
                defined.unwrap_or_else(|fault| panic!("{}: {fault}", hex::encode(payload)));
            let expected = FIELDS.map(|name| defined[0].field(name).cloned());
            assert_eq!(
                wanted.map(|slot| slots.get(slot)),
                expected,
                "{}",
                hex::encode(payload)
            );
        }
        is_scanned
    };
    payloads.iter().map(one).collect()
}

#[test]
fn each_format_reads_as_its_equal_json_on_the_fast_path_too() {
    for (format, digits, json) in samples() {
        assert_eq!(
            format.messages(&bytes(digits), None, 16),
            Ok(vec![Value::from_json(json).unwrap()])
        );
        assert_eq!(
            compare(&format, &[bytes(digits), bytes(digits)]),
            [true; 2],
            "{format:?}"
        );
        assert_eq!(Format::guess("t", &bytes(digits)), Some(format.name()));
    }
}

proptest! {
    #![proptest_config(Config { cases: 20, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damaged_payloads_read_the_same_on_both_paths(damage in prop::collection::vec(any::<(Index, u8, bool)>(), 300)) {
        for (format, digits, _) in samples() {
            let damaged = damage.iter().map(|(index, byte, inserts)| {
                let mut payload = bytes(digits);
                let at = index.index(payload.len());
                if *inserts { payload.insert(at, *byte) } else { payload[at] = *byte }
                payload
            });
            prop_assert!(compare(&format, &Vec::from_iter(damaged)).contains(&true));
        }
    }
}

#[test]
fn false_lengths_and_deep_nesting_are_refused() {
    let mut nested = Vec::new();
    for _ in 0..500 {
        let mut outer = vec![0x1A];
        prost::encoding::encode_varint(nested.len() as u64, &mut outer);
        nested = [outer, nested].concat();
    }
    for (format, claims, deep) in [
        (
            Format::Cbor,
            &[
                "9bffffffffffffffff",
                "5b7fffffffffffffff00",
                "bb00000000ffffffff",
                "a161",
            ][..],
            vec![0x81; 100_000],
        ),
        (
            Format::MessagePack,
            &["ddffffffff", "c6ffffffff00", "dfffffffff", "c9ffffffff01"],
            vec![0x91; 100_000],
        ),
        (
            protobuf(),
            &["12ffffffffffffffff7f", "1affffffff0f", "0900"],
            nested,
        ),
    ] {
        for claim in claims {
            let fault = format.messages(&bytes(claim), None, 16).unwrap_err();
            assert!(fault.to_string().contains("cut short"), "{claim}: {fault}");
        }
        assert_eq!(
            format.messages(&deep, None, 16),
            Err(Malformed::TooDeep(16))
        );
    }
}
