//! Creating, locking and opening the database file.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::StoreError;
use super::journal::Marks;

pub const FILE_NAME: &str = "telerule.db";
pub const FORMAT: u32 = 2;
/// A commit rewrites a few whole pages, however little it adds.
pub const PAGE_BYTES: usize = 1024;
const DRAFT_NAME: &str = "telerule.new";
const APPLICATION_ID: [u8; 4] = *b"tlrl";
const APPLICATION_ID_OFFSET: usize = 68;
const BUSY_TIMEOUT: Duration = Duration::from_secs(3);
/// SQLite's write-ahead log is moved into the file at this size.
const LOG_BYTES: usize = 4 << 20;

const SCHEMA: &str = "
    CREATE TABLE store (
        identity TEXT NOT NULL, folded INTEGER NOT NULL, filed INTEGER NOT NULL, checksum INTEGER NOT NULL
    );
    CREATE TABLE journal (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, changes BLOB NOT NULL);
    CREATE TABLE records (key BLOB NOT NULL UNIQUE, checksum INTEGER NOT NULL, value BLOB NOT NULL);
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY, queue TEXT NOT NULL, queued REAL NOT NULL, checksum INTEGER NOT NULL,
        item BLOB NOT NULL
    );
    CREATE INDEX queues ON outbox (queue);
    CREATE TABLE dead_letters (
        id INTEGER PRIMARY KEY AUTOINCREMENT, queue TEXT NOT NULL, failed REAL NOT NULL, reason TEXT NOT NULL,
        retry INTEGER NOT NULL DEFAULT 0, checksum INTEGER NOT NULL, item BLOB NOT NULL
    );
    CREATE INDEX retries ON dead_letters (id) WHERE retry;
    CREATE TABLE queue_states (
        queue TEXT PRIMARY KEY, error TEXT, next_attempt REAL, memo BLOB NOT NULL, checksum INTEGER NOT NULL,
        retry INTEGER NOT NULL DEFAULT 0
    );";

pub fn create_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// The kernel releases the lock when the process ends, however it ends.
pub fn lock(folder: &Path) -> Result<File, StoreError> {
    let failed = |error| StoreError::from_io(folder, error);
    create_folder(folder).map_err(failed)?;
    let path = folder.join("telerule.lock");
    let file = File::options()
        .create(true)
        .append(true)
        .open(&path)
        .map_err(failed)?;
    give_to_folders_owner(&path);
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked(folder.into())),
        Err(TryLockError::Error(error)) => Err(failed(error)),
    }
}

/// A file that root makes in a service's folder must be the service's. SQLite does the same for its own files.
fn give_to_folders_owner(path: &Path) {
    if let Some(Ok(folder)) = path.parent().map(fs::metadata) {
        // Only root may do this, and anyone else's file is as good as it can be.
        let _ = std::os::unix::fs::chown(path, Some(folder.uid()), Some(folder.gid()));
    }
}

pub fn create_if_missing(folder: &Path) -> Result<PathBuf, StoreError> {
    let path = folder.join(FILE_NAME);
    if !path
        .try_exists()
        .map_err(|error| StoreError::from_io(&path, error))?
    {
        let marks = Marks::new(format!("{:08x}", fastrand::u32(..)));
        write_draft(folder, |sql| marks.write(sql))?;
        publish_draft(folder)?;
    }
    Ok(path)
}

/// The name under which a file is written until it is whole. So an empty or partial database always means damage.
pub fn new_draft(folder: &Path) -> Result<PathBuf, StoreError> {
    let draft = folder.join(DRAFT_NAME);
    remove_if_present(&draft).map_err(|error| StoreError::from_io(&draft, error))?;
    Ok(draft)
}

/// Writes an empty database of the present format, and lets `fill` add to it.
pub fn write_draft(
    folder: &Path,
    fill: impl FnOnce(&Connection) -> rusqlite::Result<()>,
) -> Result<(), StoreError> {
    let draft = new_draft(folder)?;
    let written = Connection::open(&draft).and_then(|sql| {
        sql.execute_batch(&format!(
            "PRAGMA page_size = {PAGE_BYTES}; PRAGMA journal_mode = OFF; PRAGMA auto_vacuum = INCREMENTAL; BEGIN;
             PRAGMA application_id = {}; PRAGMA user_version = {FORMAT}; {SCHEMA}",
            i32::from_be_bytes(APPLICATION_ID)
        ))?;
        fill(&sql)?;
        sql.execute_batch("COMMIT; PRAGMA journal_mode = WAL;")
    });
    written.map_err(|error| {
        let _ = fs::remove_file(&draft);
        StoreError::from_sqlite(&folder.join(FILE_NAME), error)
    })
}

/// Gives the draft its name. A log that another file has left would be taken for this one's, and so is deleted.
pub fn publish_draft(folder: &Path) -> Result<(), StoreError> {
    let (draft, path) = (folder.join(DRAFT_NAME), folder.join(FILE_NAME));
    give_to_folders_owner(&draft);
    let publish = || {
        File::open(&draft)?.sync_all()?;
        for extension in ["db-wal", "db-shm"] {
            remove_if_present(&path.with_extension(extension))?;
        }
        File::open(folder)?.sync_all()?;
        fs::rename(&draft, &path)?;
        File::open(folder)?.sync_all()
    };
    publish().map_err(|error| StoreError::from_io(&path, error))
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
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

/// The database of a folder that a command has been given, whether or not a daemon is running on it.
pub fn find(folder: &Path) -> Result<PathBuf, StoreError> {
    let path = folder.join(FILE_NAME);
    check_header(&path).map(|()| path)
}

pub fn format(connection: &Connection) -> rusqlite::Result<u32> {
    connection.query_row("PRAGMA user_version", [], |row| row.get(0))
}

pub fn read(path: &Path) -> Result<Connection, StoreError> {
    connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

/// A copy that another tool has made may be in another journal mode, in which every reader would stall the commits.
pub fn write(path: &Path) -> Result<Connection, StoreError> {
    let connection = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    let settings = format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = {};
         PRAGMA journal_size_limit = {};",
        LOG_BYTES / PAGE_BYTES,
        2 * LOG_BYTES
    );
    connection
        .execute_batch(&settings)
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
    connection.set_prepared_statement_cache_capacity(32);
    match format(&connection).map_err(failed)? {
        1..=FORMAT => Ok(connection),
        0 => Err(StoreError::Damaged(
            path.into(),
            "it has no format version".into(),
        )),
        newer => Err(StoreError::Newer(path.into(), newer)),
    }
}

/// Moves the write-ahead log into the main file, which is then complete by itself. False if a reader prevented that.
pub fn empty_log(connection: &Connection, patience: Duration) -> rusqlite::Result<bool> {
    connection.busy_timeout(patience)?;
    let is_blocked = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| {
        row.get::<_, bool>(0)
    });
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(!is_blocked?)
}
