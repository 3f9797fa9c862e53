//! Setting rules aside. Their state is a few bits in each device's record, which lives on under other layouts. So the
//! records are copied as they are, and a rule that returns takes its state from that copy.

use ecow::EcoString;
use foldhash::HashMap;

use super::stored::{Counts, Edit, Fallible, Layouts, StoredDevice};
use crate::engine::devices::{Conversion, RuleState};
use crate::engine::events::Events;
use crate::engine::records::{
    DeviceRecord, Layout, LayoutHash, ResultRecord, damaged, delete_all, keys, read_one, update_all,
};
use crate::engine::time::Micros;
use crate::lang::{Value, kind};

/// Counts for each of some rules, in the device records whose keys start with `prefix`.
pub fn count(prefix: &[u8], names: &[&str], edit: &mut Edit) -> Fallible<Vec<Counts>> {
    let mut all = vec![Counts::default(); names.len()];
    let mut indexes = HashMap::<LayoutHash, Vec<Option<usize>>>::default();
    edit.each_device(prefix, |_, _, device| {
        let indexes = indexes
            .entry(device.hash)
            .or_insert_with(|| names.iter().map(|name| device.find_rule(name)).collect());
        for (counts, rule) in all
            .iter_mut()
            .zip(indexes)
            .filter_map(|(counts, rule)| Some((counts, (*rule)?)))
        {
            counts.devices += 1;
            counts.alarms += u64::from(
                device.layout.rules[rule].is_change
                    && RuleState::of(&device.record, rule).is_active,
            );
        }
        Ok(())
    })?;
    Ok(all)
}

pub fn set_aside(source: &str, names: &[&str], copy: u64, edit: &mut Edit) -> Fallible {
    let mut indexes = HashMap::<LayoutHash, Vec<usize>>::default();
    edit.each_device(
        &keys::of_source(keys::DEVICE, source),
        |edit, id, mut device| {
            let indexes = indexes.entry(device.hash).or_insert_with(|| {
                names
                    .iter()
                    .filter_map(|name| device.find_rule(name))
                    .collect()
            });
            device.write(&keys::copy(source, copy, id), edit.storage);
            for &rule in indexes.iter() {
                RuleState::of(&device.record, rule).erase(device.layout, rule, id, edit.events);
                RuleState::default().put(&mut device.record, rule);
            }
            device.write(&keys::device(source, id), edit.storage);
            Ok(())
        },
    )
}

/// Rules that return from one copy.
pub struct Returning<'a> {
    pub copy: u64,
    /// The link time at which the copy was made.
    pub copied_at: Micros,
    /// Each rule's name in the copy, and its name now.
    pub names: &'a [(EcoString, EcoString)],
    /// Of the source's records from now on.
    pub layout: &'a Layout,
}

impl Returning<'_> {
    /// The copy's layout, in which only the returning rules have names, and those are their present ones.
    fn renamed(&self, old: &Layout) -> Layout {
        let mut renamed = Layout {
            prefix: self.layout.prefix.clone(),
            ..old.clone()
        };
        for rule in &mut renamed.rules {
            let returning = self.names.iter().find(|(copied, _)| *copied == rule.name);
            rule.name = returning.map(|(_, name)| name.clone()).unwrap_or_default();
        }
        renamed
    }

    /// Both records have the new layout.
    fn take_over(
        &self,
        copied: &DeviceRecord,
        present: &mut DeviceRecord,
        rules: &[usize],
        link: Micros,
    ) {
        // A device that was heard meanwhile may have ended a pending `for`, and sent values that nothing kept.
        let is_unheard = copied.seen == present.seen;
        for &rule in rules {
            let lag = if self.layout.rules[rule].is_silent {
                0
            } else {
                copied.lag - present.lag
            };
            let state = RuleState {
                tick: None,
                ..RuleState::of(copied, rule)
            }
            .postponed(link - self.copied_at + lag);
            if state.is_active || is_unheard {
                state.put(present, rule);
            }
        }
        let (old, new) = (&copied.remembered, &mut present.remembered);
        for (index, cell) in old.cells.iter().enumerate().filter(|_| is_unheard) {
            if new.cells[index].kind == kind::ABSENT {
                new.cells[index] = *cell;
                if cell.is_boxed() {
                    new.boxed
                        .resize(new.boxed.len().max(index + 1), Value::Null);
                    new.boxed[index] = old.boxed[index].clone();
                }
            }
        }
    }
}

pub fn bring_back(source: &str, returning: &Returning, edit: &mut Edit) -> Fallible {
    let layout = returning.layout;
    let (hash, bytes) = layout.encode();
    edit.storage.put(&keys::layout(hash), &bytes);
    let layouts = Layouts::read(edit.storage)?;
    let is_returning = |rule: &usize| {
        returning
            .names
            .iter()
            .any(|(_, name)| *name == layout.rules[*rule].name)
    };
    let rules: Vec<usize> = (0..layout.rules.len()).filter(is_returning).collect();
    let [mut of_copies, mut of_present] =
        [(); 2].map(|()| HashMap::<LayoutHash, Conversion>::default());

    edit.each_device(
        &keys::copy(source, returning.copy, ""),
        |edit, id, mut copied| {
            let key = keys::device(source, id);
            let Some(bytes) = read_one(edit.storage, &key)? else {
                return Ok(());
            };
            let mut present = layouts.decode(&bytes).ok_or_else(|| damaged(&key))?;
            let conversion = of_present
                .entry(present.hash)
                .or_insert_with(|| Conversion::new(present.layout.clone(), layout.clone()));
            conversion.apply(id, &mut present.record, edit.link, edit.events);
            let conversion = of_copies.entry(copied.hash).or_insert_with(|| {
                Conversion::new(returning.renamed(copied.layout), layout.clone())
            });
            // The copy's topics were erased when it was made.
            conversion.apply(
                id,
                &mut copied.record,
                returning.copied_at,
                &mut Events::default(),
            );
            returning.take_over(&copied.record, &mut present.record, &rules, edit.link);
            StoredDevice {
                hash,
                layout,
                record: present.record,
            }
            .write(&key, edit.storage);
            Ok(())
        },
    )
}

/// Deletes all of a rule but its copy, which other rules may share.
pub fn delete(source: &str, name: &str, edit: &mut Edit) {
    keys::OF_A_RULE
        .iter()
        .for_each(|sort| delete_all(edit.storage, &keys::of_rule(*sort, source, name, "")));
}

/// Stored results name their rule, so they are made anew.
pub fn rename(source: &str, [old, new]: [&str; 2], edit: &mut Edit) -> Fallible {
    let [from, to] = [old, new].map(|name| keys::of_rule(keys::ALARM, source, name, ""));
    edit.move_all(&from, &to)?;
    update_all(
        edit.storage,
        &keys::of_rule(keys::RESULT, source, old, ""),
        |storage, id, bytes| {
            let result = ResultRecord {
                payload: &[],
                ..postcard::from_bytes(bytes).ok()?
            };
            let key = keys::of_rule(keys::RESULT, source, new, str::from_utf8(id).ok()?);
            storage.put(&key, &postcard::to_stdvec(&result).ok()?);
            Some(())
        },
    )?;
    delete(source, old, edit);
    Ok(())
}
