//! Every window function against a plain computation over the same samples, through saves and restores.

use super::*;
use crate::engine::records::{keys, read_all};
use crate::engine::storage::MemoryStorage;
use crate::lang::WindowFunction::{self, *};
use crate::lang::{EXACT_SAMPLES, Input, Length, Schema};

const FUNCTIONS: [WindowFunction; 12] = [
    Avg, Min, Max, Median, Stddev, Sum, Count, Slope, Increase, Ago, Time, Since,
];
const START: Micros = 1_767_600_000 * SECOND;

fn plan(length: Length) -> (WindowsPlan, Slots) {
    let (mut series, mut schema) = (
        SeriesPlan::new(Argument { index: 0, id: 7 }, length),
        Schema::default(),
    );
    for (index, function) in FUNCTIONS.into_iter().enumerate() {
        series.add_call(function, schema.slot(Input::Derived(index)));
    }
    (
        WindowsPlan {
            arguments: vec![7],
            tables: vec![TablePlan::new(series)],
        },
        Slots::new(&schema),
    )
}

/// The function over all samples so far, where those from `first` on are in the window that starts at `start`.
fn plainly(
    function: WindowFunction,
    all: &[(Micros, f64)],
    first: usize,
    [start, now]: [Micros; 2],
    length: Length,
) -> Option<f64> {
    let within = &all[first..];
    let (count, values) = (within.len() as f64, || within.iter().map(|sample| sample.1));
    let mean = values().sum::<f64>() / count;
    let value = match function {
        Sum | Count => values().sum(),
        Avg => mean,
        Min => values().reduce(f64::min)?,
        Max => values().reduce(f64::max)?,
        Median => {
            let mut sorted: Vec<f64> = values().collect();
            sorted.sort_by(f64::total_cmp);
            (sorted.get(sorted.len().checked_sub(1)? / 2)? + sorted[sorted.len() / 2]) / 2.0
        }
        Stddev => (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt(),
        Slope => {
            let times = || {
                within
                    .iter()
                    .map(|sample| (sample.0 - within[0].0) as f64 / 1e6)
            };
            let middle = times().sum::<f64>() / count;
            let products: f64 = times()
                .zip(values())
                .map(|(time, value)| (time - middle) * (value - mean))
                .sum();
            products / times().map(|time| (time - middle).powi(2)).sum::<f64>()
        }
        Increase => {
            let steps = all[first.saturating_sub(1)..].windows(2);
            steps
                .map(|pair| {
                    if pair[1].1 < pair[0].1 {
                        pair[1].1
                    } else {
                        pair[1].1 - pair[0].1
                    }
                })
                .sum()
        }
        Ago => match length {
            Length::Micros(_) => all.iter().rfind(|sample| sample.0 <= start)?.1,
            Length::Samples(_) => all[first.checked_sub(1)?].1,
        },
        Time => {
            let ends = all.iter().skip(1).map(|sample| sample.0).chain([now]);
            all.iter()
                .zip(ends)
                .map(|(sample, end)| sample.1 * (end - sample.0.max(start)).max(0) as f64 / 1e6)
                .sum()
        }
        Since => match all.iter().rposition(|sample| sample.1 != 0.0) {
            Some(passed) => all
                .get(passed + 1)
                .map_or(0.0, |ending| (now - ending.0) as f64 / 1e6),
            None => now as f64 / 1e6,
        },
    };
    value.is_finite().then_some(value)
}

fn restored(plan: &WindowsPlan, storage: &mut MemoryStorage) -> Windows {
    let mut restorer: Option<Restorer> = None;
    read_all(storage, &[keys::WINDOWS], |_, bytes| match &mut restorer {
        Some(restorer) => restorer.take_samples(bytes, plan),
        None => Restorer::of_snapshot(bytes, plan).map(|first| restorer = Some(first)),
    })
    .unwrap();
    restorer.unwrap().finish(plan)
}

fn check(
    slots: &Slots,
    all: &[(Micros, f64)],
    now: Micros,
    is_tick: bool,
    length: Length,
    is_condition: bool,
) {
    let (first, start) = match length {
        Length::Micros(length) => (
            all.partition_point(|sample| sample.0 + Micros::from(is_tick) <= now - length),
            now - length,
        ),
        Length::Samples(count) => {
            let first = all.len().saturating_sub(count);
            (first, all.get(first).map_or(now, |sample| sample.0))
        }
    };
    // A merged window may reach back by one more span, to any sample there.
    let is_exact = all.len() - first <= EXACT_SAMPLES;
    let slack = if is_exact { 0 } else { (now - start) / 256 };
    let firsts = if is_exact {
        first
    } else {
        all.partition_point(|sample| sample.0 < start - slack)
    }..=first;
    for (slot, function) in FUNCTIONS.into_iter().enumerate() {
        if (matches!(function, Time | Since) && !is_condition)
            || (matches!(function, Median | Ago) && !is_exact)
        {
            continue;
        }
        let tolerance = if function == Time {
            slack as f64 / 1e6
        } else {
            0.0
        } + 1e-9;
        let agrees = |first: usize| match (
            slots.number(slot),
            plainly(function, all, first, [start, now], length),
        ) {
            (Some(found), Some(wanted)) => {
                (found - wanted).abs() <= tolerance + wanted.abs() * 1e-9
            }
            (found, wanted) => found == wanted,
        };
        assert!(
            firsts.clone().any(agrees),
            "{function:?} over {length:?} gives {:?} after {} samples",
            slots.get(slot),
            all.len()
        );
    }
}

#[test]
fn every_function_equals_a_plain_computation_and_a_restore_changes_no_bit() {
    let lengths = [
        Length::Samples(1),
        Length::Samples(6),
        Length::Samples(512),
        Length::Micros(20 * SECOND),
        Length::Micros(600 * SECOND),
    ];
    for (seed, length) in lengths.into_iter().cycle().take(10).enumerate() {
        let (mut dice, is_condition) = (fastrand::Rng::with_seed(seed as u64), seed % 2 == 0);
        let ((plan, mut slots), mut storage) = (plan(length), MemoryStorage::default());
        let (mut steady, mut shaken, mut others) = (
            Windows::new(&plan, START),
            Windows::new(&plan, START),
            slots.clone(),
        );
        let (mut all, mut now) = (Vec::new(), START);
        for message in 0..2400 {
            // Bursts overflow the window, and lulls empty it.
            let gap = match message / 800 {
                _ if dice.u32(..900) == 0 => 700 * SECOND,
                1 => dice.i64(0..4) * SECOND,
                _ => dice.i64(0..2) * SECOND,
            };
            let is_checked = message < 30 || dice.u32(..25) == 0;
            if gap > 0 && is_checked {
                steady.peek(&plan, 0, now + gap, true, &mut slots);
                check(&slots, &all, now + gap, true, length, is_condition);
            }
            now += gap;
            let value = if is_condition {
                f64::from(dice.bool())
            } else {
                1e3 + dice.f64() * 50.0
            };
            let sample = (dice.u8(..10) > 0).then_some(value);
            all.extend(sample.map(|value| (now, value)));
            for (windows, slots) in [(&mut steady, &mut slots), (&mut shaken, &mut others)] {
                windows.move_to(&plan, now);
                windows.take(&plan, 0, &[sample], slots);
            }
            assert_eq!(slots.plain(), others.plain());
            if is_checked {
                check(&slots, &all, now, false, length, is_condition);
            }
            shaken.note(&[sample]);
            shaken.save(&plan, ["s", "a"], &mut storage);
            if dice.u32(..100) == 0 {
                shaken = restored(&plan, &mut storage);
            }
        }
    }
}

#[test]
fn a_huge_sample_leaves_no_trace_and_a_merged_median_stays_near() {
    let (plan, mut slots) = plan(Length::Micros(3000 * SECOND));
    let mut windows = Windows::new(&plan, START);
    for second in 0..9000 {
        windows.move_to(&plan, START + second * SECOND);
        windows.take(
            &plan,
            0,
            &[Some(if second == 5 { 1e300 } else { second as f64 })],
            &mut slots,
        );
    }
    let value = |function| {
        slots
            .number(FUNCTIONS.iter().position(|it| *it == function).unwrap())
            .unwrap()
    };
    for (function, wanted) in [
        (Avg, 7499.5),
        (Median, 7499.5),
        (Ago, 5999.0),
        (Min, 6000.0),
    ] {
        assert!(
            (value(function) - wanted).abs() <= 3000.0 / 256.0 + 1.0,
            "{function:?} is {}",
            value(function)
        );
    }
    assert!((value(Slope) - 1.0).abs() < 1e-9);
}

/// The same series on five arguments: side by side, and each in a table of its own.
fn shared_and_separate(length: Length) -> ([WindowsPlan; 2], Slots) {
    let mut schema = Schema::default();
    let all = [0, 1, 2, 3, 4].map(|index| {
        let mut series = SeriesPlan::new(
            Argument {
                index,
                id: index as u64,
            },
            length,
        );
        for function in [Avg, Min, Max, Stddev, Sum, Slope].into_iter().skip(index) {
            series.add_call(function, schema.slot(Input::Derived(schema.len())));
        }
        series
    });
    let mut shared = TablePlan::new(all[0].clone());
    for series in &all[1..] {
        assert!(shared.can_take(series));
        shared.add(series.clone());
    }
    let plans = [vec![shared], all.map(TablePlan::new).into()].map(|tables| WindowsPlan {
        arguments: (0..5).collect(),
        tables,
    });
    (plans, Slots::new(&schema))
}

#[test]
fn series_side_by_side_give_the_bits_that_they_give_alone() {
    let ([shared, separate], mut slots) = shared_and_separate(Length::Micros(300 * SECOND));
    let (mut partings, mut joinings) = (0, 0);
    for seed in 0..6 {
        let (mut dice, mut storage) = (fastrand::Rng::with_seed(seed), MemoryStorage::default());
        let (mut together, mut alone) =
            (Windows::new(&shared, START), Windows::new(&separate, START));
        let (mut now, mut wanted) = (START, slots.clone());
        let is_apart = |windows: &Windows| matches!(windows.tables[0], Table::Apart(_));
        for message in 0..3000 {
            // In turn: a burst that overflows, a calm, and messages that have few of the arguments.
            let (longest_gap, chance) =
                [(1, 0.9), (9, 0.9), (5, 0.08)][(message / 1000 + seed as usize) % 3];
            now += match dice.u32(..1500) {
                0 => -1000 * SECOND,
                1 => 450 * SECOND,
                _ => dice.i64(0..=longest_gap) * SECOND / 2,
            };
            if dice.u8(..20) == 0 {
                together.peek(&shared, 0, now, true, &mut slots);
                (0..5).for_each(|table| alone.peek(&separate, table, now, true, &mut wanted));
                assert_eq!(slots.plain(), wanted.plain(), "a tick of seed {seed}");
            }
            let samples =
                [(); 5].map(|()| (dice.f64() < chance).then(|| dice.f64() * 100.0 - 30.0));
            let was_apart = is_apart(&together);
            together.move_to(&shared, now);
            together.take(&shared, 0, &samples, &mut slots);
            alone.move_to(&separate, now);
            (0..5).for_each(|table| alone.take(&separate, table, &samples, &mut wanted));
            assert_eq!(
                slots.plain(),
                wanted.plain(),
                "message {message} of seed {seed}"
            );

            together.note(&samples);
            together.save(&shared, ["s", "a"], &mut storage);
            if dice.u8(..150) == 0 {
                together = restored(&shared, &mut storage);
            }
            partings += usize::from(!was_apart && is_apart(&together));
            joinings += usize::from(was_apart && !is_apart(&together));
        }
    }
    assert!(partings >= 10 && joinings >= 5, "{partings}, {joinings}");
}

#[test]
fn commits_of_one_sample_each_share_a_record() {
    let ((plan, mut slots), mut storage) = (
        plan(Length::Micros(9000 * SECOND)),
        MemoryStorage::default(),
    );
    let mut windows = Windows::new(&plan, START);
    for second in 0..300 {
        windows.move_to(&plan, START + second * SECOND);
        windows.take(&plan, 0, &[Some(0.5)], &mut slots);
        windows.note(&[Some(0.5)]);
        windows.save(&plan, ["s", "a"], &mut storage);
    }
    let mut records = 0;
    read_all(&mut storage, &[keys::WINDOWS], |_, _| {
        records += 1;
        Some(())
    })
    .unwrap();
    assert_eq!(
        records, 6,
        "a snapshot, and 299 samples of 6 bytes in records of 74"
    );
}
