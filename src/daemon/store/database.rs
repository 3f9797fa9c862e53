//! The SQLite file: its format, and the checks made before anything is written to it.

use std::fs::{DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

pub const FILE_NAME: &str = "telerule.db";
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"TLRL");
const FORMAT: i32 = 1;

const SCHEMA: &str = "
    CREATE TABLE instance (name TEXT NOT NULL);
    INSERT INTO instance VALUES (lower(hex(randomblob(5))));
    CREATE TABLE subscriptions (filter TEXT NOT NULL);
    CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE journal (id INTEGER PRIMARY KEY, changes BLOB NOT NULL);
    CREATE TABLE receipts (first INTEGER PRIMARY KEY, packets BLOB NOT NULL);
    CREATE TABLE events (id INTEGER PRIMARY KEY, item BLOB NOT NULL, queued REAL NOT NULL);
    CREATE TABLE calls (
        id INTEGER PRIMARY KEY AUTOINCREMENT, webhook TEXT NOT NULL, item BLOB NOT NULL, queued REAL NOT NULL
    );
    CREATE INDEX calls_by_webhook ON calls (webhook, id);
    CREATE TABLE dead_letters (
        id INTEGER PRIMARY KEY AUTOINCREMENT, webhook TEXT, item BLOB NOT NULL, failed REAL NOT NULL,
        reason TEXT NOT NULL, retry INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX dead_letters_to_retry ON dead_letters (id) WHERE retry;
    CREATE TABLE grids (board TEXT PRIMARY KEY, codes BLOB NOT NULL, shown BLOB);
";

/// Why a state folder cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot use the state folder {0}: {1}; choose another with --state or `[state] dir`")]
    Folder(PathBuf, io::Error),
    #[error("the state folder {0} is in use by another telerule; stop that one, or choose another folder with --state")]
    InUse(PathBuf),
    #[error("there is no state in {0}; name the daemon's folder with --state, or give its configuration")]
    Missing(PathBuf),
    #[error("{0} has format {1}, which is newer than this telerule's {FORMAT}; upgrade telerule")]
    Newer(PathBuf, i32),
    #[error("{0} is not a telerule state file; move it away, or choose another folder with --state")]
    Foreign(PathBuf),
    #[error("{0} is damaged ({1}); restore it from a backup, or move the folder away to start afresh")]
    Damaged(PathBuf, String),
    #[error("cannot use {0}: {1}")]
    Database(PathBuf, rusqlite::Error),
}

impl StoreError {
    pub fn new(folder: &Path, error: rusqlite::Error) -> Self {
        let file = folder.join(FILE_NAME);
        if Self::is_damage(&error) { Self::Damaged(file, error.to_string()) } else { Self::Database(file, error) }
    }

    /// Whether trying again is of no use.
    pub fn is_damage(error: &rusqlite::Error) -> bool {
        matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
            || matches!(error, rusqlite::Error::FromSqlConversionFailure(..) | rusqlite::Error::InvalidColumnType(..))
    }
}

/// Opens the file for the one daemon that may run on it. The folder stays locked while the `File` lives.
pub fn open_exclusive(folder: &Path) -> Result<(Connection, File), StoreError> {
    let unusable = |error| StoreError::Folder(folder.into(), error);
    DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(unusable)?;
    let lock = File::options().create(true).append(true).open(folder.join("lock")).map_err(unusable)?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => StoreError::InUse(folder.into()),
        TryLockError::Error(error) => unusable(error),
    })?;

    let failed = |error| StoreError::new(folder, error);
    let connection = connect(folder, OpenFlags::SQLITE_OPEN_CREATE).map_err(failed)?;
    let is_new = check_format(&connection, folder)?;
    let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0)).map_err(failed)?;
    if verdict != "ok" {
        return Err(StoreError::Damaged(folder.join(FILE_NAME), verdict.replace('\n', " ")));
    }
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 67108864").map_err(failed)?;
    if is_new {
        let stamp = format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};");
        connection.execute_batch(&format!("BEGIN; {SCHEMA} {stamp} COMMIT")).map_err(failed)?;
    }
    Ok((connection, lock))
}

/// Opens an existing file, whether or not a daemon runs on it.
pub fn open_shared(folder: &Path) -> Result<Connection, StoreError> {
    if !folder.join(FILE_NAME).try_exists().map_err(|error| StoreError::Folder(folder.into(), error))? {
        return Err(StoreError::Missing(folder.into()));
    }
    let connection = connect(folder, OpenFlags::empty()).map_err(|error| StoreError::new(folder, error))?;
    if check_format(&connection, folder)? { Err(StoreError::Missing(folder.into())) } else { Ok(connection) }
}

fn connect(folder: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(folder.join(FILE_NAME), flags)?;
    // Closing would otherwise write the log into a file that we may be about to refuse.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    // A busy daemon frees the write lock only for moments, which SQLite's own back-off would sleep through.
    connection.busy_handler(Some(|attempts| {
        std::thread::sleep(Duration::from_micros(500));
        attempts < 20_000
    }))?;
    connection.set_prepared_statement_cache_capacity(32);
    connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY")?;
    Ok(connection)
}

/// Refuses a file that is not ours to read, and says whether it is still empty.
fn check_format(connection: &Connection, folder: &Path) -> Result<bool, StoreError> {
    let query = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
                 FROM pragma_application_id, pragma_user_version";
    let stamp: (i32, i32, i64) =
        connection.query_row(query, [], |row| row.try_into()).map_err(|error| StoreError::new(folder, error))?;
    match stamp {
        (0, 0, 0) => Ok(true),
        (APPLICATION_ID, FORMAT, _) => Ok(false),
        (APPLICATION_ID, format, _) if format > FORMAT => Err(StoreError::Newer(folder.join(FILE_NAME), format)),
        _ => Err(StoreError::Foreign(folder.join(FILE_NAME))),
    }
}

/// Serialises a value for a blob column.
pub fn encode(value: &impl serde::Serialize) -> rusqlite::Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

/// Reads a column that [`encode`] wrote.
pub fn decode<T: serde::de::DeserializeOwned>(row: &rusqlite::Row, column: usize) -> rusqlite::Result<T> {
    postcard::from_bytes(row.get_ref(column)?.as_blob()?).map_err(|error| unreadable(column, error))
}

pub fn unreadable(column: usize, error: postcard::Error) -> rusqlite::Error {
    rusqlite::Error::FromSqlConversionFailure(column, rusqlite::types::Type::Blob, error.into())
}
