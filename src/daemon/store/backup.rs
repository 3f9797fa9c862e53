//! A copy of a state folder.

use std::path::Path;

use super::{FILE_NAME, StoreError, file};

/// Makes `target` a state folder that holds all that had been committed at one moment, and gives its size in bytes.
/// It reads in one transaction, which holds up no commit.
pub fn back_up(folder: &Path, target: &Path) -> Result<u64, StoreError> {
    let (path, copy) = (file::find(folder)?, target.join(FILE_NAME));
    let source = file::read(&path)?;
    let refusal = |cause: &str| StoreError::Unusable(target.into(), cause.into());
    if copy.exists() {
        return Err(refusal("it holds a state already; name a new folder"));
    }
    let _lock = file::lock(target)?;
    let draft = file::new_draft(target)?;
    // As a path that starts with `file:` it would be read as a URI.
    let name = Path::new(".").join(&draft);
    let name = name
        .to_str()
        .ok_or_else(|| refusal("its name is not UTF-8"))?;
    if let Err(error) = source.execute("VACUUM INTO ?", [name]) {
        let _ = std::fs::remove_file(&draft);
        return Err(match StoreError::from_sqlite(&path, error) {
            StoreError::Unusable(_, cause) => refusal(&cause),
            damaged => damaged,
        });
    }
    file::publish_draft(target)?;
    copy.metadata()
        .map(|copy| copy.len())
        .map_err(|error| StoreError::from_io(&copy, error))
}
