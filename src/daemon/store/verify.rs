//! Reading every row of a state folder, to find damage.

use std::path::Path;

use rusqlite::{Connection, Row};

use super::checksum::damage;
use super::outbox::{stored_letter, stored_row};
use super::{StoreError, file, journal, queue_state, table};

const MOST_FAULTS: usize = 100;

#[derive(Default)]
pub struct Findings {
    pub rows: u64,
    /// What is damaged; only the first hundred.
    pub faults: Vec<String>,
}

/// Reads in one transaction, whether or not a daemon is running on the folder.
pub fn verify(folder: &Path) -> Result<Findings, StoreError> {
    let path = file::find(folder)?;
    let sql = file::read(&path)?;
    let failed = |error| StoreError::from_sqlite(&path, error);
    sql.execute_batch("BEGIN").map_err(failed)?;
    if let older @ ..file::FORMAT = file::format(&sql).map_err(failed)? {
        return Err(StoreError::Older(path, older));
    }

    let mut findings = Findings::default();
    let replayed = journal::replay(&sql);
    findings.note(replayed.map(drop));
    findings.check_each(&sql, "SELECT id FROM journal", |_| Ok(()));
    findings.check_each(&sql, "SELECT key, value, checksum FROM records", |row| {
        table::check(
            row.get_ref(0)?.as_blob()?,
            row.get_ref(1)?.as_blob()?,
            row.get(2)?,
        )
    });
    findings.check_each(&sql, "SELECT * FROM outbox", |row| match stored_row(row)? {
        (_, true) => Ok(()),
        (row, false) => Err(damage(format!(
            "outbox entry {} for {} fails its checksum",
            row.id, row.queue
        ))),
    });
    findings.check_each(
        &sql,
        "SELECT * FROM dead_letters",
        |row| match stored_letter(row) {
            (_, true) => Ok(()),
            (_, false) => Err(damage(format!(
                "dead letter {} fails its checksum",
                row.get::<_, i64>("id")?
            ))),
        },
    );
    findings.check_each(&sql, queue_state::SELECT_ALL, |row| {
        queue_state::stored(row).map(drop)
    });

    let rows = findings.rows;
    findings.check_each(&sql, "PRAGMA integrity_check", |row| {
        match row.get::<_, String>(0)? {
            verdict if verdict == "ok" => Ok(()),
            verdict => Err(damage(format!(
                "SQLite's own check: {}",
                verdict.replace('\n', " ")
            ))),
        }
    });
    Ok(Findings { rows, ..findings })
}

impl Findings {
    fn note(&mut self, outcome: rusqlite::Result<()>) {
        if let (Err(error), true) = (outcome, self.faults.len() < MOST_FAULTS) {
            self.faults.push(error.to_string());
        }
    }

    fn check_each(
        &mut self,
        sql: &Connection,
        select: &str,
        check: impl Fn(&Row) -> rusqlite::Result<()>,
    ) {
        let outcome = sql.prepare(select).and_then(|mut select| {
            let mut rows = select.query([])?;
            while let Some(row) = rows.next()? {
                self.rows += 1;
                self.note(check(row));
            }
            Ok(())
        });
        self.note(outcome);
    }
}
