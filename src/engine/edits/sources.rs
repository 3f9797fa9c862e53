//! Setting a source aside. Its records stay where they are, and the engine does not read them.

use super::calculators;
use super::stored::{Counts, Edit, Fallible};
use crate::engine::devices::RuleState;
use crate::engine::records::{delete_all, keys};
use crate::engine::time::Micros;

pub fn count(source: &str, edit: &mut Edit) -> Fallible<Counts> {
    let mut counts = Counts {
        intervals: calculators::count(source, None, edit)?.intervals,
        ..Counts::default()
    };
    edit.each_device(&keys::of_source(keys::DEVICE, source), |_, _, device| {
        let alarms = device
            .layout
            .rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.is_change);
        counts.devices += 1;
        counts.alarms += alarms
            .filter(|(rule, _)| RuleState::of(&device.record, *rule).is_active)
            .count() as u64;
        Ok(())
    })?;
    Ok(counts)
}

pub fn set_aside(source: &str, prefix: &str, edit: &mut Edit) -> Fallible {
    edit.each_device(
        &keys::of_source(keys::DEVICE, source),
        |edit, id, device| {
            for rule in 0..device.layout.rules.len() {
                RuleState::of(&device.record, rule).erase(device.layout, rule, id, edit.events);
            }
            Ok(())
        },
    )?;
    calculators::erase(source, None, prefix, edit)
}

/// Nobody listened to the devices for `pause` of link time, so that must count towards no timer.
pub fn bring_back(source: &str, pause: Micros, edit: &mut Edit) -> Fallible {
    edit.each_device(
        &keys::of_source(keys::DEVICE, source),
        |edit, id, mut device| {
            device.record.heard += pause;
            device.record.lag += pause;
            for (rule, _) in device
                .layout
                .rules
                .iter()
                .enumerate()
                .filter(|(_, rule)| rule.is_silent)
            {
                RuleState::of(&device.record, rule)
                    .postponed(pause)
                    .put(&mut device.record, rule);
            }
            device.write(&keys::device(source, id), edit.storage);
            Ok(())
        },
    )?;
    calculators::bring_back(source, None, pause, edit)
}

pub fn delete(source: &str, edit: &mut Edit) {
    keys::OF_A_SOURCE
        .iter()
        .for_each(|sort| delete_all(edit.storage, &keys::of_source(*sort, source)));
}

pub fn rename(old: &str, new: &str, edit: &mut Edit) -> Fallible {
    keys::OF_A_SOURCE.iter().try_for_each(|sort| {
        edit.move_all(&keys::of_source(*sort, old), &keys::of_source(*sort, new))
    })
}
