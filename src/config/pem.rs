//! Certificates and keys, as a path to a PEM file or as the PEM text itself.

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{AlertDescription, CertificateError, RootCertStore};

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
    let chain = chain?;
    match CertifiedKey::from_der(chain.clone(), key.clone_key(), &crypto()) {
        Ok(_) => Some(Identity { chain, key }),
        Err(error) => cert.error(
            "this client certificate cannot be used",
            explain_tls(&error).replace("invalid peer certificate: ", ""),
        ),
    }
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but spares every build the compiling of aws-lc"
)]
pub fn crypto() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// What is wrong with a certificate, and how to make one that works.
pub fn explain_tls(error: &rustls::Error) -> String {
    const SIGNING: &str = "openssl x509 -req … -extfile <(echo subjectAltName=DNS:the.host.name)";
    match error {
        rustls::Error::InvalidCertificate(fault) => {
            // rustls passes these two on from its verifier without a type that we could name.
            let is = |name| matches!(fault, CertificateError::Other(other) if other.to_string().contains(name));
            let cause = match fault {
_ if is("UnsupportedCertVersion") => format!("it is X.509 version 1, and version 3 is needed. Sign it again with an extension: {SIGNING}"),
_ if is("CaUsedAsEndEntity") => "it is self-signed, or an authority's own. To trust it, name that very certificate in `ca`".into(),
CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => format!(
"its subjectAltName does not name this host, and a Common Name does not count. Connect by a name that it has, or sign it again: {SIGNING}, or IP:the.address"),
CertificateError::UnknownIssuer => "UnknownIssuer: name the authority that signed it in `ca`, or the certificate itself if it is self-signed".into(),
_ => fault.to_string(),
};
            format!("invalid peer certificate: {cause}")
        }
        rustls::Error::InconsistentKeys(_) => "`key` is not the key of `cert`".into(),
        rustls::Error::AlertReceived(
            AlertDescription::CertificateRequired
            | AlertDescription::UnknownCA
            | AlertDescription::BadCertificate,
        ) => format!(
            "{error}: it wants a client certificate from an authority that it trusts; check `cert` and `key`"
        ),
        rustls::Error::InvalidMessage(_) => {
            format!("{error}: this port does not seem to speak TLS")
        }
        _ => error.to_string(),
    }
}
