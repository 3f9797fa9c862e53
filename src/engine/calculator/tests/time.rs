//! What time does to calculators without any message: steps of the host's clock, and expiry.

use std::ops::ControlFlow;

use serde_json::Value;

use crate::config::{File, Options, Purpose, load_files};
use crate::engine::{Direction, Effects, Engine, Incoming, MemoryStorage, Output};

const NOW: f64 = 1.8e9;

fn engine(more: &str) -> Engine {
    let text = format!("[[source]]\nname = 's'\ntopic = 'd/{{device}}'\n{more}");
    let files = vec![File {
        path: "rules.toml".into(),
        text,
    }];
    Engine::new(
        load_files(files, &Options::new(Purpose::Offline))
            .unwrap()
            .rules,
        NOW,
    )
}

fn send(engine: &mut Engine, x: u8, now: f64, effects: &mut Effects) {
    let payload = format!(r#"{{"x": {x}}}"#);
    let message = Incoming {
        topic: "d/1",
        payload: payload.as_bytes(),
        arrived: Some(now),
        ..Incoming::default()
    };
    engine.ingest(&message, effects);
}

#[test]
fn a_step_of_the_hosts_clock_ends_no_interval_and_leaves_durations_true() {
    for step in [3600.0, -3600.0] {
        let mut engine = engine(
            "[[calculator]]\nname = 'c'\npublish = 'closed'\n\
             selectors = [{ type = 'expression', expression = 'x', max_messages_time_diff = 60 }]",
        );
        let (mut outputs, mut storage) = (Vec::new(), MemoryStorage::default());
        let (effects, mut now) = (
            &mut Effects {
                outputs: &mut outputs,
                storage: &mut storage,
            },
            NOW,
        );
        for (index, x) in [1, 1, 1, 1, 0, 0, 1, 1, 0].into_iter().enumerate() {
            if index == 2 {
                engine.step_clock(step);
                now += step;
            }
            send(&mut engine, x, now, effects);
            now += 10.0;
        }
        let closed = outputs.iter().map(|output| match output {
            Output::Publish(event) => serde_json::from_slice::<Value>(&event.payload).unwrap(),
            other => panic!("{other:?}"),
        });
        let closed: Vec<Value> = closed.collect();
        assert_eq!(
            Vec::from_iter(closed.iter().map(|interval| &interval["duration"])),
            [30, 10]
        );
        assert!(
            step < 0.0 || closed[1]["begin"] == NOW + step + 60.0,
            "{closed:?}"
        );
    }
}

#[test]
fn a_silent_devices_history_expires() {
    let (mut engine, mut storage) = (
        engine("history = '1h'\n[[rule]]\nname = 'r'\nwhen = 'x > 9'"),
        MemoryStorage::default(),
    );
    let effects = &mut Effects {
        outputs: &mut Vec::new(),
        storage: &mut storage,
    };
    (0..300).for_each(|second| send(&mut engine, 1, NOW + f64::from(second), effects));
    let blocks = [300.0, 3800.0, 4000.0].map(|later| {
        engine.advance(NOW + later, effects);
        engine.save(effects.storage);
        let mut blocks = 0;
        let mut count = |_: &[u8], _: &[u8]| {
            blocks += 1;
            ControlFlow::Continue(())
        };
        effects
            .storage
            .scan(b"h", b"i", Direction::Forward, &mut count)
            .unwrap();
        blocks
    });
    assert_eq!(blocks, [3, 3, 0]);
}
