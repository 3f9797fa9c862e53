use std::collections::BTreeMap;

use super::*;
use crate::engine::storage::MemoryStorage;
use crate::lang::Value;

fn row(time: Micros, values: &[f64]) -> Row {
    Row {
        time,
        values: values
            .iter()
            .map(|number| Some(Value::Number(*number)))
            .collect(),
        too_old_for: Vec::new(),
    }
}

fn read(
    history: &mut History,
    tags: &[Tag],
    [mut from, to]: [Micros; 2],
    blocks: &mut Blocks,
) -> Vec<Row> {
    let mut rows = Vec::new();
    while let page @ [.., last] = &history.page(tags, [from, to], blocks).unwrap()[..] {
        from = last.time + 1;
        rows.extend_from_slice(page);
    }
    rows
}

#[test]
fn any_order_of_arrival_reads_back_as_a_sorted_map_does() {
    let tags = [tag("a"), tag("b")];
    for seed in 0..6 {
        let (mut random, mut storage) = (fastrand::Rng::with_seed(seed), MemoryStorage::default());
        let blocks = &mut Blocks {
            storage: &mut storage,
            source: "s",
            device: "d",
        };
        let (mut history, mut model, mut last) = (History::default(), BTreeMap::new(), 0);
        for step in 0..1200 {
            let time = match random.u64(..8) {
                kind if kind >= seed || step == 0 => last + random.i64(1..9),
                0 | 1 => last,
                2 => last - random.i64(0..300),
                3 => -step,
                _ => random.i64(-50..=last),
            };
            let new = row(time, &[step as f64, random.f64()]);
            if time > last {
                history.append(&tags, &new, blocks);
            } else {
                history.insert(&tags, &new, blocks).unwrap();
            }
            last = last.max(time);
            model.insert(time, new);
            if random.u8(..) == 0 {
                std::mem::take(&mut history).save(blocks);
            }
            if random.u8(..20) == 0 {
                let from = last - random.i64(0..[9, 3000][step as usize % 2]);
                let to = from + random.i64(0..900);
                let expected = model.range(from..=to).map(|(_, row)| row);
                assert!(
                    read(&mut history, &tags, [from, to], blocks)
                        .iter()
                        .eq(expected),
                    "seed {seed}, step {step}"
                );
            }
        }
        history.delete_before(last / 2, blocks).unwrap();
        let kept = read(&mut history, &tags, [EARLIEST, NEVER], blocks);
        let wanted: Vec<Row> = model.split_off(&(last / 2)).into_values().collect();
        assert!(kept.ends_with(&wanted) && kept.len() <= wanted.len() + BLOCK_ROWS * 3 / 2);
    }
}

#[test]
fn a_late_message_under_other_rules_leaves_the_old_fields() {
    let mut storage = MemoryStorage::default();
    let blocks = &mut Blocks {
        storage: &mut storage,
        source: "s",
        device: "d",
    };
    let mut history = History::default();
    history.append(&[tag("old")], &row(5, &[1.0]), blocks);
    history.save(blocks);
    let mut history = History::default();
    history
        .insert(&[tag("new")], &row(5, &[2.0]), blocks)
        .unwrap();
    assert_eq!(
        read(&mut history, &[tag("old"), tag("new")], [0, 9], blocks),
        [row(5, &[1.0, 2.0])]
    );
}

#[test]
fn thinning_keeps_each_fields_spikes_and_leaves_a_short_history_whole() {
    let thinned = |count: Micros| {
        let mut thinning = Thinning::new([0, count - 1], 2, 100);
        for time in 0..count {
            let spike = |at, height| {
                if time == at {
                    height
                } else {
                    (time % 5) as f64
                }
            };
            thinning.add(&row(time, &[spike(777, 99.0), spike(778, -99.0)]));
        }
        thinning.finish()
    };
    assert_eq!(thinned(100).len(), 100);
    let rows = thinned(10_000);
    let has = |time, field: usize, height: f64| {
        rows.iter()
            .any(|row| row.time == time && row.values[field] == Some(height.into()))
    };
    assert!(has(777, 0, 99.0) && has(778, 1, -99.0));
    assert!((100..=102).contains(&rows.len()) && rows.is_sorted_by_key(|row| row.time));
}
