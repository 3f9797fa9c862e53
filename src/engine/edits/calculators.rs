//! Setting a calculator aside. It stays in its devices' records, where it holds back the messages that it will need.
//!
//! Where a function takes no calculator's key, it is about all of the source's.

use super::stored::{Counts, Edit, Fallible};
use crate::engine::calculator::erase_retained;
use crate::engine::records::{AssignmentRecord, delete_all, keys};
use crate::engine::time::Micros;

fn is(key: Option<&str>, assignment: &AssignmentRecord) -> bool {
    key.is_none_or(|key| assignment.key == key)
}

pub fn count(source: &str, key: Option<&str>, edit: &mut Edit) -> Fallible<Counts> {
    let mut counts = Counts::default();
    edit.each_assignments(source, |_, _, record| {
        for assignment in record.list.iter().filter(|assignment| is(key, assignment)) {
            counts.devices += 1;
            counts.intervals += assignment.last_id;
        }
        Ok(())
    })?;
    Ok(counts)
}

/// Removes what the broker retains.
pub fn erase(source: &str, key: Option<&str>, prefix: &str, edit: &mut Edit) -> Fallible {
    edit.each_assignments(source, |edit, id, record| {
        for assignment in record
            .list
            .iter()
            .filter(|it| is(key, it) && it.synced.is_some())
        {
            erase_retained(prefix, &assignment.key, id, edit.events);
        }
        Ok(())
    })
}

pub fn bring_back(source: &str, key: Option<&str>, pause: Micros, edit: &mut Edit) -> Fallible {
    edit.each_assignments(source, |edit, _, record| {
        record
            .list
            .iter_mut()
            .filter(|it| is(key, it))
            .for_each(|assignment| assignment.postpone(pause));
        // Other calculators may have stored messages meanwhile.
        record.resume_at = Some(edit.link);
        Ok(())
    })
}

pub fn delete(source: &str, key: &str, edit: &mut Edit) -> Fallible {
    edit.each_assignments(source, |edit, id, record| {
        record.list.retain(|assignment| assignment.key != key);
        for sort in keys::OF_A_CALCULATOR {
            delete_all(edit.storage, &keys::of_calculator(*sort, source, id, key));
        }
        Ok(())
    })
}

pub fn rename(source: &str, [old, new]: [&str; 2], edit: &mut Edit) -> Fallible {
    edit.each_assignments(source, |edit, id, record| {
        record
            .list
            .iter_mut()
            .filter(|it| it.key == old)
            .for_each(|assignment| assignment.key = new.into());
        keys::OF_A_CALCULATOR.iter().try_for_each(|sort| {
            let [from, to] = [old, new].map(|key| keys::of_calculator(*sort, source, id, key));
            edit.move_all(&from, &to)
        })
    })
}
