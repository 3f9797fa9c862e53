//! Certificates and keys, as a path to a PEM file or as the PEM text itself.

use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::settings::is_unexpanded;
use super::{Entry, Purpose};

/// A client certificate and its key, whose `Debug` leaves the key out.
#[derive(Debug, PartialEq)]
pub struct Identity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

fn text(entry: &Entry) -> Option<Vec<u8>> {
    let written = entry.expanded()?;
    if written.contains("-----BEGIN") {
        return Some(written.into());
    }
    // A replay or a test connects to nothing, and may run where the keys are not.
    if is_unexpanded(&written) || entry.reader.options.purpose == Purpose::Offline {
        return None;
    }
    let path = entry.path()?;
    std::fs::read(&path).map_or_else(
        |error| entry.error(format!("cannot read {}: {error}", path.display()), ""),
        Some,
    )
}

fn certificates(entry: &Entry) -> Option<Vec<CertificateDer<'static>>> {
    let text = text(entry)?;
    let found = CertificateDer::pem_slice_iter(&text)
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|found| !found.is_empty());
    found.or_else(|| {
        entry.error(
            "this holds no certificate",
            "it must be PEM, with a line -----BEGIN CERTIFICATE-----",
        )
    })
}

pub fn authorities(entry: &Entry) -> Option<Vec<CertificateDer<'static>>> {
    let authorities = certificates(entry)?;
    match authorities
        .iter()
        .try_for_each(|authority| RootCertStore::empty().add(authority.clone()))
    {
        Ok(()) => Some(authorities),
        Err(error) => entry.error(format!("this cannot be used as an authority: {error}"), ""),
    }
}

pub fn identity(cert: Option<&Entry>, key: Option<&Entry>) -> Option<Identity> {
    let (Some(cert), Some(key)) = (cert, key) else {
        return cert.or(key)?.error(
            "a client certificate needs both `cert` and `key`",
            "add the other",
        );
    };
    let chain = certificates(cert);
    let parsed = PrivateKeyDer::from_pem_slice(&text(key)?).ok();
    let key = parsed.or_else(|| {
        key.error(
            "this holds no private key",
            "it must be PEM, without a passphrase",
        )
    })?;
    Some(Identity { chain: chain?, key })
}
