//! Why a state folder cannot be used, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

use rusqlite::ErrorCode;

use super::file::FORMAT;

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
    #[error("{0} has format {1}, which this command cannot read: `telerule run` upgrades it")]
    Older(PathBuf, u32),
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
        if is_damage(&error) {
            StoreError::Damaged(path.into(), error.to_string())
        } else {
            StoreError::Unusable(path.into(), format!("{error}; {}", remedy(&error)))
        }
    }

    pub(super) fn from_io(path: &Path, error: io::Error) -> StoreError {
        StoreError::Unusable(path.into(), error.to_string())
    }
}

fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(
        error.sqlite_error_code(),
        None | Some(
            ErrorCode::DatabaseCorrupt
                | ErrorCode::NotADatabase
                | ErrorCode::ConstraintViolation
                | ErrorCode::Unknown
        )
    )
}

/// What an operator can do about an error of SQLite's.
pub fn remedy(error: &rusqlite::Error) -> &'static str {
    match error.sqlite_error_code() {
        _ if is_damage(error) => {
            "the file is damaged: see `telerule state verify`, and restore a backup"
        }
        Some(ErrorCode::DiskFull) => "make room on its disk",
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
            "another program holds a lock on the file: end its transaction"
        }
        Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied | ErrorCode::CannotOpen) => {
            "check who owns the folder and its files, and that its disk is writable"
        }
        Some(ErrorCode::OutOfMemory) => "give the process more memory",
        _ => "check the system's log for faults of the device, and any quota or limit on file size",
    }
}
