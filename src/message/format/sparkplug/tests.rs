use serde_json::json;

use super::wire::{Cell, CellContent, DataSet, Row, Template, datatype::*};
use super::*;

fn metric(name: &str, alias: u64, datatype: u32, content: Content) -> Metric {
    Metric {
        name: name.into(),
        alias: Some(alias),
        datatype,
        content: Some(content),
        ..Metric::default()
    }
}

fn send(births: &mut Births, topic: &str, seconds: u64, seq: u64, metrics: Vec<Metric>) -> Taken {
    let payload = Payload {
        timestamp: Some(seconds * 1000),
        seq: Some(seq),
        metrics,
        uuid: None,
    };
    let topic = format!("spBv1.0/g/{topic}");
    births.take(
        &Topic::parse(&topic).unwrap(),
        &payload.encode_to_vec(),
        seconds as f64,
    )
}

fn seen(taken: Taken) -> serde_json::Value {
    let readings = taken.readings.unwrap().into_iter();
    readings
        .map(|it| {
            json!([
                it.device,
                it.time.map(|time| time as u64),
                serde_json::from_str::<serde_json::Value>(&Value::from(it.fields).to_json())
                    .unwrap()
            ])
        })
        .collect()
}

fn bd_seq(number: u64) -> Vec<Metric> {
    vec![metric("bdSeq", 0, INT64, Content::Long(number))]
}

#[test]
fn data_by_alias_has_the_names_and_types_of_the_birth() {
    let template = |member| {
        Content::Template(Template {
            metrics: vec![member],
            is_definition: false,
        })
    };
    let table = DataSet {
        columns: vec!["c".into()],
        types: vec![INT32],
        rows: vec![Row {
            cells: vec![Cell {
                content: Some(CellContent::Int(u32::MAX)),
            }],
        }],
    };
    let mut births = Births::new(9, 9);
    let born = [
        ("i8", INT8),
        ("i64", INT64),
        ("u32", UINT32),
        ("f", FLOAT),
        ("shorts", 23),
        ("flags", BOOLEAN_ARRAY),
        ("rows", 16),
        ("none", INT8),
    ];
    let mut born = Vec::from_iter(
        (0..)
            .zip(born)
            .map(|(alias, (name, kind))| metric(name, alias, kind, Content::Int(0))),
    );
    born.push(metric(
        "motor",
        8,
        19,
        template(metric("rpm", 9, INT16, Content::Int(0))),
    ));
    send(&mut births, "DBIRTH/n/d", 1, 0, born);

    let contents = [
        Content::Int(0xFF),
        Content::Long(u64::MAX),
        Content::Int(u32::MAX),
        Content::Float(20.1),
        Content::Bytes(vec![0xFE, 0xFF, 1, 0]),
        Content::Bytes(vec![3, 0, 0, 0, 0b0110_0000]),
        Content::DataSet(table),
        Content::Int(0),
        template(metric("rpm", 9, 0, Content::Int(0xFFFE))),
    ];
    let mut data = Vec::from_iter(
        (0..)
            .zip(contents)
            .map(|(alias, content)| metric("", alias, 0, content)),
    );
    (data[7].is_null, data[7].timestamp) = (true, Some(2000));
    let fields = json!({"i8": -1, "i64": -1, "u32": u32::MAX, "f": 20.1, "shorts": [-2, 1], "flags": [false, true, true], "rows": [{"c": -1}], "motor": {"rpm": -2}});
    assert_eq!(
        seen(send(&mut births, "DDATA/n/d", 3, 1, data)),
        json!([["g:n:d", 2, {"none": null}], ["g:n:d", 3, fields]])
    );
}

#[test]
fn a_nodes_death_takes_its_devices_unless_it_is_of_an_older_connection() {
    let mut births = Births::new(9, 9);
    send(&mut births, "NBIRTH/n", 5, 0, bd_seq(2));
    assert_eq!(
        seen(send(&mut births, "DBIRTH/n/d", 6, 1, vec![])),
        json!([["g:n:d", 6, {"online": true}]])
    );
    assert_eq!(
        seen(send(&mut births, "NDEATH/n", 1, 0, bd_seq(1))),
        json!([])
    );
    assert_eq!(
        seen(send(&mut births, "NDEATH/n", 4, 0, bd_seq(2))),
        json!([["g:n", null, {"online": false}], ["g:n:d", null, {"online": false}]])
    );
}

#[test]
fn a_gap_or_an_unknown_alias_asks_for_a_birth_once_a_minute() {
    let mut births = Births::new(9, 9);
    send(&mut births, "NBIRTH/n", 1, 255, vec![]);
    let asks = [(2, 0), (3, 0), (4, 2), (5, 9), (64, 10), (65, 12)]
        .map(|(seconds, seq)| send(&mut births, "NDATA/n", seconds, seq, vec![]).wants_rebirth);
    assert_eq!(asks, [false, false, true, false, false, true]);
    let taken = send(
        &mut births,
        "NDATA/n",
        200,
        13,
        vec![metric("", 7, 0, Content::Int(1))],
    );
    assert_eq!(
        (taken.readings, taken.wants_rebirth),
        (Err(Refusal::NoBirth(7)), true)
    );
}

#[test]
fn a_rebirth_brings_a_missed_change_as_news() {
    let measured = |seconds: u64, value| {
        vec![Metric {
            timestamp: Some(seconds * 1000),
            ..metric("a", 1, INT8, Content::Int(value))
        }]
    };
    let mut births = Births::new(9, 9);
    assert_eq!(
        seen(send(&mut births, "NBIRTH/n", 5, 0, measured(2, 1))),
        json!([["g:n", 2, {"a": 1}], ["g:n", 5, {"online": true}]])
    );
    assert!(send(&mut births, "NDATA/n", 7, 2, vec![]).wants_rebirth);
    assert_eq!(
        seen(send(&mut births, "NBIRTH/n", 8, 0, measured(6, 9))),
        json!([["g:n", 8, {"a": 9, "online": true}]])
    );
}

#[test]
fn commands_are_passed_over_and_births_are_bounded() {
    for topic in [
        "spBv1.0/g/NCMD/n",
        "spBv1.0/g/DCMD/n/d",
        "spBv1.0/STATE/host",
    ] {
        assert!(Topic::parse(topic).is_none(), "{topic}");
    }
    let mut births = Births::new(1, 9);
    send(&mut births, "NBIRTH/n", 1, 0, vec![]);
    assert_eq!(
        send(&mut births, "NBIRTH/m", 1, 0, vec![]).readings,
        Err(Refusal::TooMany)
    );
    assert!(births.forget("g:n") && send(&mut births, "NBIRTH/m", 1, 0, vec![]).readings.is_ok());
}

#[test]
fn the_scanner_reads_damaged_data_as_the_slow_path_does() {
    let (fields, mut schema) = (["a", "b", "c", "timestamp"], crate::lang::Schema::default());
    fields.iter().for_each(|name| _ = schema.field(name));
    let (mut scanner, mut slots) = (Scanner::new(&schema), crate::lang::Slots::new(&schema));
    let mut births = Births::new(9, 9);
    let born = [("a", 1, INT8), ("b", 2, FLOAT), ("unread", 3, INT64)];
    send(
        &mut births,
        "DBIRTH/n/d",
        1,
        0,
        born.map(|(name, alias, kind)| metric(name, alias, kind, Content::Int(0)))
            .into(),
    );
    let metrics = vec![
        metric("", 2, 0, Content::Float(20.1)),
        metric("", 1, 0, Content::Int(0xFF)),
        metric("", 3, 0, Content::Long(u64::MAX)),
        metric("c", 9, 0, Content::Text("é".into())),
    ];
    let whole = Payload {
        timestamp: Some(2000),
        metrics,
        ..Payload::default()
    }
    .encode_to_vec();
    let (topic, mut random, mut scanned) = ("spBv1.0/g/DDATA/n/d", fastrand::Rng::with_seed(19), 0);
    for round in 0..20_000 {
        let mut payload = whole.clone();
        (0..round % 3).for_each(|_| payload[random.usize(..whole.len())] = random.u8(..));
        slots.clear();
        let id = scanner.scan(&mut births, topic, &payload, &mut slots);
        assert!(id.is_some() || payload != whole);
        if let Some(id) = id {
            let readings = births
                .take(&Topic::parse(topic).unwrap(), &payload, 0.0)
                .readings
                .unwrap();
            let [(device, message)] =
                &Vec::from_iter(readings.into_iter().map(Reading::into_message))[..]
            else {
                panic!("{payload:?} holds several messages")
            };
            let expected = fields.map(|name| message.field(name).cloned());
            assert_eq!(
                (&id, [0, 1, 2, 3].map(|slot| slots.get(slot))),
                (device, expected),
                "{payload:?}"
            );
            scanned += usize::from(payload != whole);
        }
    }
    assert!(
        scanned > 1000,
        "only {scanned} damaged payloads were scanned"
    );
    // A node's new birth ends the aliases that the scanner has resolved.
    send(&mut births, "NBIRTH/n", 3, 0, vec![]);
    assert_eq!(scanner.scan(&mut births, topic, &whole, &mut slots), None);
}
