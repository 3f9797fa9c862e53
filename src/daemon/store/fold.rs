//! Folding the journal into the `records` table: when to, and doing it in slices that no commit waits long behind.

use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::Connection;

use super::file::PAGE_BYTES;
use super::layer::{Key, Layer};
use super::table;

/// A fold writes each changed record in full, and so does the journal after it. So a fold waits until the journal is
/// this many times as large as those records. The upper bound limits the time to restart.
const JOURNAL_FOR_EACH_BYTE: usize = 12;
const JOURNAL_BYTES: [usize; 2] = [4 << 20, 128 << 20];
/// The memory that changes may hold. It has to fit all that the devices keep rewriting.
const MEMORY_FOR_EACH_DEVICE: usize = 12 << 10;
const MEMORY_BYTES: [usize; 2] = [16 << 20, 96 << 20];
/// When messages stop, a journal of this size is folded too, which gives the room of deleted records back.
const IDLE_JOURNAL_BYTES: usize = 64 << 10;
/// The wait for that doubles each time, lest a fleet that sends in bursts cause a fold for each.
const IDLE_WAIT: [Duration; 2] = [Duration::from_secs(3), Duration::from_secs(3600)];

/// What a statement, or a deleted record, counts for in a slice.
const STATEMENT_BYTES: usize = 256;
const RECORDS_PER_DELETE: usize = 128;
const JOURNAL_ROWS_PER_SLICE: i64 = 256;

pub struct FoldPolicy {
    pub devices: usize,
    pub idle_for: Duration,
    pub journal_bytes: [usize; 2],
    idle_wait: Duration,
}

impl Default for FoldPolicy {
    fn default() -> FoldPolicy {
        FoldPolicy {
            devices: 0,
            idle_for: Duration::ZERO,
            journal_bytes: JOURNAL_BYTES,
            idle_wait: IDLE_WAIT[0],
        }
    }
}

impl FoldPolicy {
    /// If it is time to fold, gives the free room that the file should keep for the next journal.
    pub fn take_due(&mut self, journal_bytes: usize, layer_bytes: usize) -> Option<usize> {
        let within = |bytes: usize, [least, most]: [usize; 2]| bytes.clamp(least, most);
        if journal_bytes >= within(JOURNAL_FOR_EACH_BYTE * layer_bytes, self.journal_bytes)
            || layer_bytes >= within(MEMORY_FOR_EACH_DEVICE * self.devices, MEMORY_BYTES)
        {
            return Some(journal_bytes);
        }
        (self.idle_for >= self.idle_wait && journal_bytes >= IDLE_JOURNAL_BYTES).then(|| {
            self.idle_wait = IDLE_WAIT[1].min(2 * self.idle_wait);
            0
        })
    }
}

#[derive(Clone)]
pub struct Fold {
    stage: Stage,
    /// The last journal row that it covers.
    pub through: i64,
    /// Free room beyond this is given back to the file system.
    pub spare_bytes: usize,
}

/// The first two name the key to go on from.
#[derive(Clone)]
enum Stage {
    Ranges(Arc<Layer>, Key),
    Entries(Arc<Layer>, Key),
    Journal,
    Shrink,
}

impl Fold {
    pub fn new(layer: Arc<Layer>, spare_bytes: usize) -> Fold {
        Fold {
            stage: Stage::Ranges(layer, Key::new()),
            through: 0,
            spare_bytes,
        }
    }

    /// Whether the table holds all of its changes, so that what remains is tidying.
    pub fn is_in_table(&self) -> bool {
        matches!(self.stage, Stage::Journal | Stage::Shrink)
    }

    /// Does about so many bytes of the work, and gives what remains.
    pub fn slice(&self, sql: &Connection, bytes: usize) -> rusqlite::Result<Option<Fold>> {
        let stage = match &self.stage {
            Stage::Ranges(layer, next) => Some(delete_ranges(sql, layer, next, bytes)?),
            Stage::Entries(layer, next) => Some(write_entries(sql, layer, next, bytes)?),
            Stage::Journal => {
                let delete =
                    "DELETE FROM journal WHERE id <= min(?, (SELECT min(id) FROM journal) + ?)";
                let deleted = sql
                    .prepare_cached(delete)?
                    .execute((self.through, JOURNAL_ROWS_PER_SLICE))?;
                Some(if deleted > 0 {
                    Stage::Journal
                } else {
                    Stage::Shrink
                })
            }
            Stage::Shrink => shrink(sql, self.spare_bytes, bytes)?.then_some(Stage::Shrink),
        };
        Ok(stage.map(|stage| Fold { stage, ..*self }))
    }
}

fn delete_ranges(
    sql: &Connection,
    layer: &Arc<Layer>,
    next: &[u8],
    budget: usize,
) -> rusqlite::Result<Stage> {
    let mut spent = 0;
    for (from, to) in layer.erased.range::<[u8], _>((Included(next), Unbounded)) {
        let mut deleted = RECORDS_PER_DELETE;
        while deleted == RECORDS_PER_DELETE {
            if spent >= budget {
                return Ok(Stage::Ranges(layer.clone(), from.clone()));
            }
            deleted = table::delete_some(sql, [from, to], RECORDS_PER_DELETE)?;
            spent += (1 + deleted) * STATEMENT_BYTES;
        }
    }
    Ok(Stage::Entries(layer.clone(), Key::new()))
}

fn write_entries(
    sql: &Connection,
    layer: &Arc<Layer>,
    next: &[u8],
    budget: usize,
) -> rusqlite::Result<Stage> {
    let mut spent = 0;
    for (key, value) in layer.entries.range::<[u8], _>((Included(next), Unbounded)) {
        if spent >= budget {
            return Ok(Stage::Entries(layer.clone(), key.clone()));
        }
        match value {
            Some(value) => table::put(sql, key, value)?,
            None => table::delete(sql, key)?,
        }
        spent += STATEMENT_BYTES + value.as_ref().map_or(0, Vec::len);
    }
    Ok(Stage::Journal)
}

/// Gives some free pages back to the file system, and says whether there were any.
fn shrink(sql: &Connection, spare_bytes: usize, budget: usize) -> rusqlite::Result<bool> {
    let free_pages = || sql.query_row("PRAGMA freelist_count", [], |row| row.get::<_, u32>(0));
    let before = free_pages()?;
    let surplus = (before as usize).saturating_sub(spare_bytes / PAGE_BYTES);
    if surplus > 0 {
        let pages = surplus.min(2 * budget / PAGE_BYTES);
        let mut vacuum = sql.prepare(&format!("PRAGMA incremental_vacuum({pages})"))?;
        let mut steps = vacuum.query([])?;
        while steps.next()?.is_some() {}
    }
    Ok(free_pages()? < before)
}
