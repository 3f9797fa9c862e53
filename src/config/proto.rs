//! A `.proto` file with its imports, compiled without `protoc`.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use miette::Diagnostic as _;
use prost_reflect::DescriptorPool;
use protox::file::{ChainFileResolver, FileResolver, GoogleFileResolver};

use super::reader::Reader;
use super::{Entry, File, Problem};
use crate::lang::{Diagnostic, Severity};

/// Finds imports, and reads them as every other file of a configuration is read.
#[derive(Clone)]
struct Folders {
    folders: Vec<PathBuf>,
    reader: Rc<Reader>,
}

impl Folders {
    fn read(&self, name: &str) -> Option<Result<File, String>> {
        let path = self
            .folders
            .iter()
            .map(|folder| folder.join(name))
            .find(|path| path.is_file())?;
        Some(self.reader.read(&path))
    }
}

impl FileResolver for Folders {
    fn open_file(&self, name: &str) -> Result<protox::file::File, protox::Error> {
        match self.read(name) {
            Some(Ok(file)) => protox::file::File::from_source(name, &file.text),
            Some(Err(cause)) => Err(protox::Error::new(format!("cannot read {name}: {cause}"))),
            None => Err(protox::Error::file_not_found(name)),
        }
    }
}

/// An import counts from the schema's folder, or from one above it as far as the configuration's own.
pub fn compile(entry: &Entry) -> Option<DescriptorPool> {
    let path = entry.path()?;
    if !path.is_file() {
        return entry.error(
            format!("cannot read {}: there is no such file", path.display()),
            "a path counts from the folder of this file",
        );
    }
    let (own, name) = (path.parent()?, path.file_name()?.to_string_lossy());
    let top = entry.file().parent().unwrap_or(Path::new(""));
    let above = own
        .ancestors()
        .skip(1)
        .take_while(|folder| folder.starts_with(top));
    let folders = Folders {
        folders: [own].into_iter().chain(above).map(Path::to_owned).collect(),
        reader: entry.reader.clone(),
    };
    let mut resolver = ChainFileResolver::new();
    resolver.add(folders.clone());
    resolver.add(GoogleFileResolver::new());
    let mut compiler = protox::Compiler::with_file_resolver(resolver);
    let fault = match compiler.open_file(&*name) {
        Ok(compiler) => return Some(compiler.descriptor_pool()),
        Err(fault) => fault,
    };
    let file = fault.file().and_then(|name| folders.read(name)?.ok());
    let Some((file, label)) = file.zip(fault.labels().and_then(Iterator::last)) else {
        return entry.error(format!("the schema is faulty: {fault:?}"), "");
    };
    let span = label.offset()..label.offset() + label.len();
    let diagnostic = Diagnostic {
        span,
        message: fault.to_string(),
        help: fault.help().map(|help| help.to_string()),
    };
    entry.reader.report(Problem::new(
        Severity::Error,
        &file,
        &diagnostic,
        &entry.reader.options,
    ));
    None
}
