//! Any order of arrival, with restarts and reloads in between, ends in the intervals of a batch computation.

mod batch;
mod cost;
mod time;

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use self::batch::{Message, Selector, Span, THRESHOLD, Test};
use crate::config::{File, Options, Purpose, load_files};
use crate::engine::history::Blocks;
use crate::engine::time::{EARLIEST, NEVER, SECOND};
use crate::engine::{Effects, Engine, Incoming, MemoryStorage, Output, RuleSet};

const START: i64 = 1_700_006_400;
const COUNTERS: &str = r#"counters = [
  { name = "sum", type = "expression", expression = "$x" },
  { name = "moving", type = "expression", expression = "$x > 0", method = "duration" },
  { name = "times", type = "parameter", parameter = "timestamp", method = "distinct" },
  { name = "pause", type = "interval", expression = "if(previous('end'), begin - previous('end'), 0)" },
"#;

fn any_selector(rng: &mut Rng, tests: &[Test]) -> Selector {
    let mut sometimes = |most: i64| {
        if rng.u8(..3) == 0 {
            10 * rng.i64(1..=most)
        } else {
            0
        }
    };
    let [
        longest_gap,
        min_active,
        max_inactive,
        max_active,
        min_duration,
    ] = [5, 3, 8, 12, 4].map(&mut sometimes);
    let (test, hides, invert) = (
        *rng.choice(tests).unwrap(),
        (rng.u8(..4) == 0).then_some(1),
        rng.u8(..6) == 0,
    );
    let [merge_unknown, before, after] = [(); 3].map(|()| rng.bool());
    Selector {
        test,
        hides,
        invert,
        merge_unknown,
        before,
        after,
        longest_gap,
        min_active,
        max_inactive,
        max_active,
        min_duration,
    }
}

fn written(selectors: &[Selector]) -> String {
    let table = |selector: &Selector| {
        let Selector {
            invert,
            merge_unknown,
            before,
            after,
            longest_gap,
            min_active,
            max_inactive,
            ..
        } = selector;
        let test = match selector.test {
            Test::Positive => "type = 'expression', expression = 'x > 0'",
            Test::Change => "type = 'expression', expression = 'x', method = 'change'",
            Test::Rising => "type = 'expression', expression = \"x >= previous('x')\"",
            Test::Hourly => "type = 'datetime', split = 'hour'",
            Test::Within => "type = 'calc', calc_id = 'a'",
            Test::Gaps => return format!("{{ type = 'inactive', delay_threshold = {THRESHOLD} }}"),
        };
        let validator = selector
            .hides
            .map(|y| format!("y != {y}"))
            .unwrap_or_default();
        format!(
            "{{ {test}, validate_message = '{validator}', invert = {invert}, merge_unknown = {merge_unknown}, \
             merge_message_before = {before}, merge_message_after = {after}, max_messages_time_diff = {longest_gap}, \
             min_active = {min_active}, max_inactive = {max_inactive}, max_active = {}, min_duration = {} }}",
            selector.max_active, selector.min_duration
        )
    };
    format!(
        "selectors = [{}]",
        selectors.iter().map(table).collect::<Vec<_>>().join(", ")
    )
}

/// `b` embeds `a`, and `c` takes `a` as its messages.
fn configuration(a: &[Selector], b: &[Selector], delay: u8) -> String {
    let (a, b) = (written(a), written(b));
    format!(
        "[[source]]\nname = 's'\ntopic = 'd/{{device}}'\n\
         [[calculator]]\nname = 'b'\n{b}\nupdate_delay = {delay}\n{COUNTERS}\
         {{ name = 'total', type = 'accumulator', counter = 'sum' }},\
         {{ name = 'inner', type = 'calc', calc_id = 'a', fields = ['sum'] }},\
         {{ name = 'near', type = 'calc', calc_id = 'a', fields = ['begin'], lookup_time_before = 20, \
            allow_start_before = true, allow_finish_after = true }}]\n\
         [[calculator]]\nname = 'a'\n{a}\nupdate_delay = {delay}\nvalidate_interval = 'sum != 3'\n\
         validate_message = \"y != 0 || previous('y') != 2\"\n{COUNTERS}]\n\
         [[calculator]]\nname = 'c'\nmessages_source = {{ source = 'calc', calc_id = 'a' }}\n\
         selectors = [{{ type = 'datetime', split = 'hour' }}]\n\
         counters = [{{ name = 'sum', type = 'expression', expression = 'sum' }}]"
    )
}

fn counted(spans: Vec<Span>, messages: &[Message], unwanted_sum: i64) -> Vec<Value> {
    let mut intervals: Vec<Value> = Vec::new();
    for (begin, end) in spans {
        let inside = batch::during((begin, end), messages);
        let sum: i64 = inside.iter().filter_map(|message| message.x).sum();
        let moving: i64 = inside
            .windows(2)
            .filter(|pair| pair[0].x > Some(0))
            .map(|it| it[1].time - it[0].time)
            .sum();
        let times: Vec<i64> = inside.iter().map(|message| message.time).collect();
        let pause = intervals.last().map_or(0, |last| begin - span(last).1);
        let interval = json!({"begin": begin, "end": end, "sum": sum, "moving": moving, "times": times, "pause": pause});
        intervals.extend((sum != unwanted_sum).then_some(interval));
    }
    intervals
}

fn span(interval: &Value) -> Span {
    (
        interval["begin"].as_i64().unwrap(),
        interval["end"].as_i64().unwrap(),
    )
}

fn expected(a: &[Selector], b: &[Selector], messages: &[Message]) -> [Vec<Value>; 3] {
    let is_valid =
        |index: &usize| messages[*index].y != 0 || *index == 0 || messages[index - 1].y != 2;
    let valid: Vec<Message> = (0..messages.len())
        .filter(is_valid)
        .map(|index| messages[index])
        .collect();
    let a = counted(batch::spans(a, &valid, &[]), &valid, 3);
    let mut b = counted(
        batch::spans(b, messages, &a.iter().map(span).collect::<Vec<_>>()),
        messages,
        -1,
    );
    let (sum, mut total) = (|interval: &Value| interval["sum"].as_i64().unwrap(), 0);
    for interval in &mut b {
        let (begin, end) = span(interval);
        total += sum(interval);
        let inner = a
            .iter()
            .filter(|inner| span(inner).0 >= begin && span(inner).1 <= end);
        interval["inner"] = inner.map(|inner| json!({"sum": inner["sum"]})).collect();
        let near = a
            .iter()
            .map(span)
            .filter(|near| near.0 <= end && near.1 >= begin - 20);
        interval["near"] = near.map(|near| json!({"begin": near.0})).collect();
        interval["total"] = total.into();
    }
    let merged: BTreeMap<i64, i64> = a
        .iter()
        .map(|interval| (span(interval).0, sum(interval)))
        .collect();
    let merged: Vec<(i64, i64)> = merged.into_iter().collect();
    let c = merged.chunk_by(|one, next| one.0 / 3600 == next.0 / 3600).map(|hour| {
        json!({"begin": hour[0].0, "end": hour[hour.len() - 1].0, "sum": hour.iter().map(|it| it.1).sum::<i64>()})
    });
    [a, b, c.collect()]
}

fn any_messages(rng: &mut Rng) -> Vec<Message> {
    let (mut time, mut x, steadiness) = (START, 0, rng.u8(2..12));
    let count = if rng.u8(..3) == 0 {
        rng.usize(300..450)
    } else {
        rng.usize(1..60)
    };
    let message = |left: usize| {
        time += rng.choice([10, 10, 10, 10, 20, 30, 60]).unwrap();
        x = if rng.u8(..steadiness) == 0 {
            rng.i64(0..3)
        } else {
            x
        };
        // The last one is valid, or the device would end up silent.
        Message {
            time,
            x: (rng.u8(..8) > 0).then_some(x),
            y: if left == 0 { 3 } else { rng.i64(0..5) },
        }
    };
    (0..count).rev().map(message).collect()
}

/// Some messages come twice, and some in two parts.
fn any_arrival(rng: &mut Rng, messages: &[Message]) -> Vec<String> {
    let mut payloads = Vec::new();
    for Message { time, x, y } in messages {
        let whole = x.map_or(
            json!({"timestamp": time, "y": y}),
            |x| json!({"timestamp": time, "y": y, "x": x}),
        );
        let others = [json!({"timestamp": time, "y": y}), whole.clone()];
        payloads.extend(
            others
                .get(rng.usize(..20))
                .into_iter()
                .chain([&whole])
                .map(Value::to_string),
        );
    }
    match rng.u8(..5) {
        0 => payloads.reverse(),
        1 => rng.shuffle(&mut payloads),
        2 => payloads
            .chunks_mut(rng.usize(2..40))
            .for_each(<[String]>::reverse),
        3 => (0..8).for_each(|_| {
            let late = payloads.remove(rng.usize(..payloads.len()));
            payloads.push(late);
        }),
        _ => {}
    }
    payloads
}

fn play(rng: &mut Rng, text: &str, payloads: &[String], mut now: f64) -> Vec<Output> {
    let options = Options {
        jit: rng.u8(..16) == 0,
        ..Options::new(Purpose::Offline)
    };
    let rules = || -> RuleSet {
        let file = File {
            path: "rules.toml".into(),
            text: text.into(),
        };
        load_files(vec![file], &options)
            .unwrap_or_else(|faults| panic!("{faults}"))
            .rules
    };
    let (mut outputs, mut storage) = (Vec::new(), MemoryStorage::default());
    let effects = &mut Effects {
        outputs: &mut outputs,
        storage: &mut storage,
    };
    let mut engine = Engine::new(rules(), now);
    for payload in payloads {
        now += 0.02;
        let message = Incoming {
            topic: "d/1",
            payload: payload.as_bytes(),
            arrived: Some(now),
            ..Incoming::default()
        };
        engine.ingest(&message, effects);
        match rng.usize(..payloads.len() + 4) {
            0 => engine.reload(rules(), now, effects),
            1 | 2 => {
                engine.save(effects.storage);
                engine = Engine::new(engine.into_rules(), now);
                engine.restore(effects).unwrap();
            }
            _ => {}
        }
    }
    engine.finish(effects);
    outputs
}

/// What a subscriber is left with. Each event must make sense after those before it.
fn heard(outputs: &[Output], calculator: &str) -> Vec<Value> {
    let (mut intervals, mut last_id, mut is_active) = (BTreeMap::new(), 0, false);
    for output in outputs {
        let Output::Publish(event) = output else {
            panic!("{output:?}")
        };
        let prefix = format!("telerule/interval/gw/calcs/{calculator}/devices/1/");
        let Some(kind) = event.topic.strip_prefix(&prefix) else {
            continue;
        };
        let mut interval: serde_json::Map<_, _> = serde_json::from_slice(&event.payload).unwrap();
        let [id, ..] = ["id", "timestamp", "duration"]
            .map(|key| interval.remove(key).unwrap().as_u64().unwrap_or(0));
        let interval = Value::Object(interval);
        match kind {
            "created" => {
                last_id += 1;
                assert_eq!((id, intervals.insert(id, interval)), (last_id, None));
            }
            "updated" => assert_ne!(intervals.insert(id, interval.clone()).unwrap(), interval),
            "deleted" => assert_eq!(intervals.remove(&id), Some(interval)),
            _ => assert_ne!(
                std::mem::replace(&mut is_active, kind == "activated"),
                is_active
            ),
        }
    }
    intervals.into_values().collect()
}

#[test]
fn any_order_of_arrival_ends_in_the_intervals_of_a_batch_computation() {
    let tests = [
        Test::Positive,
        Test::Positive,
        Test::Change,
        Test::Rising,
        Test::Hourly,
        Test::Gaps,
        Test::Within,
    ];
    let mut compared = 0;
    for seed in 0..std::env::var("PROPTEST_CASES").map_or(60, |cases| cases.parse().unwrap()) {
        let rng = &mut Rng::with_seed(seed);
        let [a, b] = [&tests[..6], &tests[..]].map(|tests| {
            let mut selectors = vec![any_selector(rng, tests)];
            if rng.u8(..3) == 0 {
                // Spans that overlap could give intervals out of order, which the batch computation does not model.
                selectors[0].before = false;
                selectors.push(any_selector(rng, tests));
            }
            selectors
        });
        let (messages, text) = (any_messages(rng), configuration(&a, &b, rng.u8(..2)));
        let payloads = any_arrival(rng, &messages);
        let outputs = play(
            rng,
            &text,
            &payloads,
            messages[messages.len() - 1].time as f64,
        );
        for (calculator, mut expected) in
            ["a", "b", "c"].into_iter().zip(expected(&a, &b, &messages))
        {
            let mut heard = heard(&outputs, calculator);
            [&mut heard, &mut expected]
                .into_iter()
                .for_each(|all| all.sort_by_cached_key(Value::to_string));
            let difference = heard
                .iter()
                .zip(&expected)
                .find(|(heard, expected)| heard != expected);
            assert_eq!(
                (difference, heard.len()),
                (None, expected.len()),
                "seed {seed}, {calculator} in\n{text}"
            );
            compared += expected.len();
        }
    }
    assert!(compared > 1000, "only {compared} intervals were compared");
}

#[test]
fn old_messages_and_intervals_are_deleted_and_the_rest_still_takes_an_edit() {
    let rules = |retention: &str, expression: &str| {
        let text = format!(
            "[[source]]\nname = 's'\ntopic = 'd/{{device}}'\n[state]\nhistory = '10m'\n[[calculator]]\nname = 'a'\n\
             {retention}\nselectors = [{{ type = 'expression', expression = 'x' }}]\n\
             counters = [{{ name = 'n', type = 'expression', expression = '{expression}' }}]"
        );
        load_files(
            vec![File {
                path: "rules.toml".into(),
                text,
            }],
            &Options::new(Purpose::Offline),
        )
        .unwrap()
        .rules
    };
    for (retention, kept) in [
        ("", 200..=200),
        ("intervals_ttl = '1h'", 36..=38),
        ("intervals_rotate = 5000", 50..=65),
    ] {
        let (mut outputs, mut storage) = (Vec::new(), MemoryStorage::default());
        let effects = &mut Effects {
            outputs: &mut outputs,
            storage: &mut storage,
        };
        let mut engine = Engine::new(rules(retention, "1"), 2e9);
        for step in 0..2000 {
            let payload = json!({"timestamp": START + 10 * step, "x": step % 10}).to_string();
            engine.ingest(
                &Incoming {
                    topic: "d/1",
                    payload: payload.as_bytes(),
                    ..Incoming::default()
                },
                effects,
            );
        }
        engine.save(effects.storage);
        let mut blocks = Blocks {
            storage: effects.storage,
            source: "s",
            device: "1",
        };
        let [first, last] = blocks.span([EARLIEST, NEVER]).unwrap().unwrap();
        let messages = (last - first) / (10 * SECOND);
        assert!(
            (60..350).contains(&messages),
            "{messages} messages are kept"
        );

        engine.reload(rules(retention, "2"), engine.now(), effects);
        engine.finish(effects);
        let found = engine
            .intervals(0, "1", "a", ([EARLIEST, NEVER], 1000), effects.storage)
            .unwrap();
        let counts: Vec<f64> = found
            .newest_first
            .iter()
            .filter_map(|it| it.member("n")?.as_number())
            .collect();
        assert!(
            found.is_active && kept.contains(&counts.len()),
            "{retention}: {} intervals are kept",
            counts.len()
        );
        // No interval is cut short by the edge of the history.
        let edited = counts.iter().take_while(|count| **count == 18.0).count();
        assert!(
            (6..22).contains(&edited) && counts[edited..].iter().all(|count| *count == 9.0),
            "{counts:?}"
        );
    }
}
