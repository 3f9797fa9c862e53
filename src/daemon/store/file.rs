//! Creating, locking and checking the database file.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

pub const FILE_NAME: &str = "telerule.db";
const FORMAT: u32 = 2;
const APPLICATION_ID: [u8; 4] = *b"tlrl";
const APPLICATION_ID_OFFSET: usize = 68;
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

const SCHEMA: &str = "
    CREATE TABLE store (identity TEXT NOT NULL);
    INSERT INTO store VALUES (lower(hex(randomblob(4))));
    CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE journal (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, changes BLOB NOT NULL);
    CREATE TABLE outbox (
        queue TEXT, id INTEGER, queued REAL NOT NULL, item BLOB NOT NULL, PRIMARY KEY (queue, id)
    ) WITHOUT ROWID;
    CREATE TABLE dead_letters (
        id INTEGER PRIMARY KEY AUTOINCREMENT, queue TEXT NOT NULL, failed REAL NOT NULL, reason TEXT NOT NULL,
        retry INTEGER NOT NULL DEFAULT 0, item BLOB NOT NULL
    );
    CREATE INDEX retries ON dead_letters (id) WHERE retry;";

/// What format 2 adds to the tables of format 1.
const UPGRADE: &str = "
    CREATE TABLE IF NOT EXISTS queue_states (
        queue TEXT PRIMARY KEY, error TEXT, next_attempt REAL, memo BLOB NOT NULL, retry INTEGER NOT NULL DEFAULT 0
    );";

/// Why a state folder cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(
        "{0} is in use by another telerule: stop that one, or choose another folder with --state"
    )]
    Locked(PathBuf),
    #[error(
        "{0} has format {1}, which is newer than this telerule's ({FORMAT}): upgrade telerule. The file is unchanged"
    )]
    Newer(PathBuf, u32),
    #[error(
        "{0} is damaged ({1}): restore the folder from a backup, or move it away to start afresh. The file is unchanged"
    )]
    Damaged(PathBuf, String),
    #[error("{0} does not exist: name the daemon's state folder with --state")]
    Missing(PathBuf),
    #[error("cannot use {0}: {1}")]
    Unusable(PathBuf, String),
}

impl StoreError {
    pub fn from_sqlite(path: &Path, error: rusqlite::Error) -> StoreError {
        match error.sqlite_error_code() {
            None
            | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
                StoreError::Damaged(path.into(), error.to_string())
            }
            Some(_) => StoreError::Unusable(path.into(), error.to_string()),
        }
    }

    fn from_io(path: &Path, error: io::Error) -> StoreError {
        StoreError::Unusable(path.into(), error.to_string())
    }
}

/// The kernel releases the lock when the process ends, however it ends.
pub fn lock(folder: &Path) -> Result<File, StoreError> {
    let failed = |error| StoreError::from_io(folder, error);
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
        .map_err(failed)?;
    let file = File::options()
        .create(true)
        .append(true)
        .open(folder.join("telerule.lock"))
        .map_err(failed)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked(folder.into())),
        Err(TryLockError::Error(error)) => Err(failed(error)),
    }
}

/// A new file gets its name only when it is whole, so an empty or partial one always means damage.
pub fn create_if_missing(folder: &Path) -> Result<PathBuf, StoreError> {
    let (path, draft) = (folder.join(FILE_NAME), folder.join("telerule.new"));
    let failed = |error| StoreError::from_io(&path, error);
    if path.try_exists().map_err(failed)? {
        return Ok(path);
    }
    for leftover in [
        draft.clone(),
        path.with_extension("db-wal"),
        path.with_extension("db-shm"),
    ] {
        if leftover.exists() {
            fs::remove_file(leftover).map_err(failed)?;
        }
    }
    let script = format!(
        "PRAGMA journal_mode = OFF; BEGIN; PRAGMA application_id = {}; PRAGMA user_version = {FORMAT}; {SCHEMA} {UPGRADE} COMMIT;
         PRAGMA journal_mode = WAL;",
        i32::from_be_bytes(APPLICATION_ID)
    );
    Connection::open(&draft)
        .and_then(|connection| connection.execute_batch(&script))
        .map_err(|error| StoreError::from_sqlite(&path, error))?;
    fs::rename(&draft, &path)
        .and_then(|()| File::open(folder)?.sync_all())
        .map_err(failed)?;
    Ok(path)
}

/// Looks at the file before SQLite does, which would take an empty one for a new database and delete its log.
///
/// Call it before any connection is open: closing a file drops every lock that this process holds on it.
pub fn check_header(path: &Path) -> Result<(), StoreError> {
    let mut header = [0; APPLICATION_ID_OFFSET + APPLICATION_ID.len()];
    match File::open(path).and_then(|mut file| file.read_exact(&mut header)) {
        Ok(()) if header.starts_with(b"SQLite format 3\0") && header.ends_with(&APPLICATION_ID) => {
            Ok(())
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(StoreError::Missing(path.into()))
        }
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
            Err(StoreError::from_io(path, error))
        }
        _ => Err(StoreError::Damaged(
            path.into(),
            "it is not a telerule database".into(),
        )),
    }
}

pub fn check_pages(connection: &Connection, path: &Path) -> Result<(), StoreError> {
    match connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0)) {
        Ok(verdict) if verdict == "ok" => Ok(()),
        Ok(verdict) => Err(StoreError::Damaged(path.into(), verdict.replace('\n', " "))),
        Err(error) => Err(StoreError::from_sqlite(path, error)),
    }
}

pub fn is_current(connection: &Connection) -> rusqlite::Result<bool> {
    connection.query_row("PRAGMA user_version", [], |row| {
        Ok(row.get::<_, u32>(0)? == FORMAT)
    })
}

/// Part of the first commit, so that a start which fails leaves a file that the older release still opens.
pub fn upgrade(transaction: &Connection) -> rusqlite::Result<()> {
    transaction.execute_batch(&format!("{UPGRADE} PRAGMA user_version = {FORMAT};"))
}

pub fn read(path: &Path) -> Result<Connection, StoreError> {
    connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

pub fn write(path: &Path) -> Result<Connection, StoreError> {
    let connection = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection
        .execute_batch("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;")
        .map_err(|error| StoreError::from_sqlite(path, error))?;
    Ok(connection)
}

fn connect(path: &Path, access: OpenFlags) -> Result<Connection, StoreError> {
    let failed = |error| StoreError::from_sqlite(path, error);
    let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)
        .map_err(failed)?;
    // Otherwise merely closing a file that we refuse would write its log into it.
    connection
        .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
        .map_err(failed)?;
    connection.busy_timeout(BUSY_TIMEOUT).map_err(failed)?;
    match connection
        .query_row("PRAGMA user_version", [], |row| row.get(0))
        .map_err(failed)?
    {
        1..=FORMAT => Ok(connection),
        0 => Err(StoreError::Damaged(
            path.into(),
            "it has no format version".into(),
        )),
        newer => Err(StoreError::Newer(path.into(), newer)),
    }
}
