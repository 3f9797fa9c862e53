//! `telerule state list`, `drop` and `rename`

use std::error::Error;
use std::io::{Write, stdout};
use std::path::Path;

use crate::cli::{Outcome, date, write_table};
use crate::daemon::clock::now;
use crate::daemon::store::outbox::{CommitOptions, Item};
use crate::daemon::store::{FILE_NAME, Snapshot, Space, Store, StoreError, Transaction};
use crate::engine::{Catalog, Edit, Events, Kind, Output};

pub fn list(folder: &Path) -> Outcome {
    let mut snapshot = match Snapshot::open(folder) {
        // Opening the folder for writing brings it up to the present format.
        Err(StoreError::Older(..)) => Store::open(folder).and_then(|_| Snapshot::open(folder))?,
        opened => opened?,
    };
    let catalog = Catalog::read(&mut snapshot)?;
    let holdings = catalog.holdings(&mut Edit::on_stored(
        &mut snapshot,
        &mut Events::default(),
        now(),
    )?)?;
    if holdings.is_empty() {
        return Ok(writeln!(stdout(), "the folder holds no state")?);
    }
    let rows = holdings.into_iter().map(|holding| {
        let source = if holding.name.kind == Kind::Source {
            ""
        } else {
            &holding.name.source
        };
        let standing = holding.aside_since.map_or("in use".into(), |since| {
            format!("set aside since {}", date(since))
        });
        [
            holding.name.kind.word().into(),
            holding.name.own.to_string(),
            source.into(),
            holding.counts.to_string(),
            standing,
        ]
    });
    Ok(write_table(
        ["KIND", "NAME", "SOURCE", "HOLDS", "STATE"],
        rows,
    )?)
}

pub fn drop(folder: &Path, typed: &str) -> Outcome {
    change(folder, |catalog, edit| {
        let name = catalog.find(typed)?;
        Ok(format!(
            "the state of {name} is deleted: {}",
            catalog.drop(&name, edit)?
        ))
    })
}

pub fn rename(folder: &Path, [old, new]: [&str; 2], replaces: bool) -> Outcome {
    // The new name may be spelt as the old one is, with its kind before it.
    let new = new
        .rsplit('/')
        .next()
        .filter(|_| old.contains('/'))
        .unwrap_or(new);
    if new.is_empty()
        || new.len() > 200
        || new.contains(|letter: char| letter.is_control() || "/+#".contains(letter))
    {
        return Err("this cannot be a name: write 1 to 200 bytes without /, + or #".into());
    }
    change(folder, |catalog, edit| {
        let name = catalog.find(old)?;
        let counts = catalog.rename(&name, new, replaces, edit)?;
        Ok(format!(
            "the state of {name} is now that of `{new}`, for the next start that names it: {counts}"
        ))
    })
}

/// Commits what `work` does, with the erasures that the daemon will send at its next start, and prints what it says.
fn change(
    folder: &Path,
    work: impl FnOnce(&mut Catalog, &mut Edit) -> Result<String, Box<dyn Error>>,
) -> Outcome {
    if !folder.join(FILE_NAME).exists() {
        return Err(format!(
            "{} is no state folder: name the daemon's with --state",
            folder.display()
        )
        .into());
    }
    let (mut store, mut events, mut outputs) =
        (Store::open(folder)?, Events::default(), Vec::new());
    let said = {
        let mut storage = store.records.space(Space::Engine);
        let mut catalog = Catalog::read(&mut storage)?;
        let said = work(
            &mut catalog,
            &mut Edit::on_stored(&mut storage, &mut events, now())?,
        )?;
        catalog.escape_topics(&mut events);
        said
    };
    events.deliver(&mut outputs, |_, _| {});
    let erasures = outputs.into_iter().filter_map(|output| match output {
        Output::Publish(erasure) => Some(Item::Publish(erasure)),
        _ => None,
    });
    let transaction = Transaction {
        changes: store.records.take_last_changes(),
        items: erasures.collect(),
        ..Transaction::default()
    };
    store.writer.commit(
        &transaction,
        CommitOptions {
            now: now(),
            requeue_retries: false,
            max_dead_letters: usize::MAX,
        },
    )?;
    store.writer.close()?;
    Ok(writeln!(stdout(), "{said}")?)
}
